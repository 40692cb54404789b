/** The simulated company of `company.ts`: thousands of histories in memory, and a few against the Worker. */
import { afterAll, expect, inject, test } from "vitest";
import { CASES } from "./cases.ts";
import { startDeployment } from "./gateway.ts";
import { describeFailure, newTally, playSeed, replay, shorten } from "./history.ts";
import { inMemory } from "./memory.ts";
import { OUTAGE_STORIES, STORIES } from "./stories.ts";

const SECONDS_TO_SHORTEN = 90;
/** The exception must not become the rule, or the simulation would judge nobody. */
const MOST_EXCUSED = 0.25;

const { seed, seconds } = inject("fuzz");
const [worker, memory] = [await startDeployment(process.env.RELEASE), inMemory()];
afterAll(worker.stop);

test.each([
  { where: "in memory", deployment: memory, least: 2000, share: 0.8 },
  { where: "against the Worker", deployment: worker, least: 3, share: 0.2 },
])(
  "histories drawn from a seed, $where",
  { timeout: (seconds + SECONDS_TO_SHORTEN + 300) * 1000 },
  async ({ deployment, least, share }) => {
    const deadline = Date.now() + seconds * share * 1000;
    const tally = newTally();
    let played = 0;
    for (; played < least || Date.now() < deadline; played++) {
      const result = await playSeed(deployment, seed + played, tally);
      if (!result.fault) continue;
      const failure = describeFailure(await shorten(deployment, result, SECONDS_TO_SHORTEN));
      expect.fail(`${failure}\nTo repeat this: FUZZ_SEED=${seed + played} npm test -- test/company`);
    }
    console.info(`The simulated company: ${played} histories`, tally);
    expect(Math.min(tally.membersKept, tally.credentialsRefused)).toBeGreaterThan(0);
    if (played < 100) return;
    expect(tally.signInsExcused / tally.signIns).toBeLessThan(MOST_EXCUSED);
    expect(tally.returns).toBeGreaterThan(0);
  },
);

test.each(CASES)("$name", ({ play }) => play(worker));

test.each([
  ...STORIES.map((story) => ({ ...story, deployment: memory })),
  ...OUTAGE_STORIES.map((story) => ({ ...story, deployment: worker })),
])("$name", async ({ history, deployment }) => {
  const tally = newTally();
  const result = await replay(deployment, history, tally);
  if (result.fault) expect.fail(describeFailure(result));
  expect([result.history, tally.signInsExcused]).toEqual([history, 0]);
});
