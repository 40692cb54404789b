import * as fc from "fast-check";
import { inject, test } from "vitest";

/** Checks a property `numRuns` times from a fixed seed. Under `npm run fuzz` it goes on, seed by seed, until time is up. */
export function testProperty(name, numRuns, property) {
  const { seed, seconds } = inject("fuzz");
  test(name, { timeout: (seconds + 300) * 1000 }, async () => {
    const deadline = Date.now() + seconds * 1000;
    let round = 0;
    do await fc.assert(property, { seed: seed + round++, numRuns });
    while (Date.now() < deadline);
    console.info(`${name}: ${round * numRuns} cases`);
  });
}
