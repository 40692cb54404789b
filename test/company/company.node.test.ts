/**
 * A simulated company, whose people come, go and swap names while its IdPs and operators do their ordinary work. Wherever
 * the IdP has said enough to tell, no two people share a member, a person keeps theirs, and whoever was removed stays out.
 */
import { afterAll, expect, inject, test } from "vitest";
import { startDeployment } from "./gateway.ts";
import { describeFailure, newTally, playSeed, replay, shorten } from "./history.ts";
import { STORIES } from "./stories.ts";

const QUICK_HISTORIES = 3;
const SECONDS_TO_SHORTEN = 90;

const { seed, seconds } = inject("fuzz");
const deployment = await startDeployment(process.env.RELEASE);
afterAll(deployment.stop);

test("histories drawn from a seed", { timeout: (seconds + SECONDS_TO_SHORTEN + 300) * 1000 }, async () => {
  const deadline = Date.now() + seconds * 1000;
  const tally = newTally();
  let played = 0;
  for (; played < QUICK_HISTORIES || Date.now() < deadline; played++) {
    const result = await playSeed(deployment, seed + played, tally);
    if (!result.fault) continue;
    const failure = describeFailure(await shorten(deployment, result, SECONDS_TO_SHORTEN));
    expect.fail(`${failure}\nTo repeat this: FUZZ_SEED=${seed + played} npm test -- test/company`);
  }
  console.info(`The simulated company: ${played} histories`, tally);
  expect(Math.min(tally.membersKept, tally.credentialsRefused)).toBeGreaterThan(0);
});

test.each(STORIES)("$name", async ({ history }) => {
  const result = await replay(deployment, history);
  if (result.fault) expect.fail(describeFailure(result));
  expect(result.history).toEqual(history);
});
