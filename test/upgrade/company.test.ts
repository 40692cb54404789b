/** Shows that the checks of identity can fail, by playing them against a release whose faults are known. */
import { afterAll, expect, test } from "vitest";
import { CASES } from "../company/cases.ts";
import { Fault, startDeployment } from "../company/gateway.ts";
import { replay } from "../company/history.ts";
import { WRONG_IN_60B12C7 } from "../company/stories.ts";

const deployment = await startDeployment("60b12c7");
afterAll(deployment.stop);

const stories = Object.entries(WRONG_IN_60B12C7).flatMap(([kind, some]) => some.map((one) => ({ ...one, kind })));

test.each(stories)("the simulated company finds it untrue of 60b12c7 that $name", async ({ history, kind }) => {
  expect((await replay(deployment, history)).fault?.kind).toBe(kind);
});

test.each(CASES)("it is untrue of 60b12c7 that $name", async ({ play }) => {
  const isWrongAnswer = (error) =>
    error.name === "AssertionError" || (error instanceof Fault && /\b409\b/.test(error.message));
  await expect(play(deployment)).rejects.toSatisfy(isWrongAnswer);
});
