/** Shows that the simulated company's checks can fail, by playing it against a release whose faults are known. */
import { afterAll, expect, test } from "vitest";
import { startDeployment } from "../company/gateway.ts";
import { replay } from "../company/history.ts";
import { WRONG_IN_D4105B8 } from "../company/stories.ts";

const deployment = await startDeployment("d4105b8");
afterAll(deployment.stop);

const cases = Object.entries(WRONG_IN_D4105B8).flatMap(([kind, stories]) => stories.map((one) => ({ ...one, kind })));

test.each(cases)("the simulated company finds it untrue of d4105b8 that $name", async ({ history, kind }) => {
  expect((await replay(deployment, history)).fault?.kind).toBe(kind);
});
