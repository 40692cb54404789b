/** Memory over one phase of the soak. Its first half is for filling the caches, and its second must be flat. */
import { liveHeap } from "../bench/inspector.ts";
import { atMost, median, table } from "../bench/report.ts";

const FIFTHS = [0, 1, 2, 3, 4];
const SAMPLES_A_FIFTH = 5;
const MAX_GROWTH_PERCENT = 10;

export const SAMPLES = FIFTHS.length * SAMPLES_A_FIFTH;

const MEASURES = {
  heap: "The Worker's live heap, MiB",
  resident: "All of workerd, MiB",
  awake: "Objects awake",
};

export async function sampleMemory(workerd) {
  const heap = await liveHeap(workerd, "gateway");
  return { heap, resident: workerd.residentMemory(), awake: workerd.awakeObjects() };
}

/** `flat` names the measures that may not grow. */
export function reportMemory(phase, samples, flat) {
  const medianIn = (fifth, measure) =>
    median(samples.slice(fifth * SAMPLES_A_FIFTH, (fifth + 1) * SAMPLES_A_FIFTH).map((sample) => sample[measure]));
  table(
    `Memory ${phase} (median of each fifth)`,
    ["", ...FIFTHS.map((fifth) => fifth + 1)],
    Object.entries(MEASURES).map(([measure, name]) => [name, ...FIFTHS.map((fifth) => medianIn(fifth, measure))]),
  );
  for (const measure of flat) {
    const growth = 100 * (medianIn(4, measure) / medianIn(2, measure) - 1);
    atMost(`Growth of ${measure} memory ${phase}, %`, growth, MAX_GROWTH_PERCENT);
  }
}
