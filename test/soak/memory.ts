/** Memory over one phase of the soak. Its first half is for filling the caches, and its second must be flat. */
import { liveHeap } from "../bench/inspector.ts";
import { median, table } from "../bench/report.ts";
import { atMost } from "./bounds.ts";

const FIFTHS = [0, 1, 2, 3, 4];
const SAMPLES_A_FIFTH = 5;
const MAX_GROWTH_PERCENT = 10;

export const SAMPLES = FIFTHS.length * SAMPLES_A_FIFTH;

const MEASURES = {
  heap: "The Worker's live heap, MiB",
  resident: "All of workerd, MiB",
  awake: "Objects awake",
};

/** The Workers between the gateway's `fetch` and the origin. Uncollected, their garbage grows by hundreds of MiB. */
const RELAYS = ["outbound:0", "core:user:pass-through"];

/** `publicUrl` is one that the gateway proxies for anyone. */
export async function sampleMemory(workerd, publicUrl) {
  const request = () => workerd.sender("gateway")(publicUrl);
  for (const relay of RELAYS) await liveHeap(workerd, relay, request);
  const heap = await liveHeap(workerd, "core:user:gateway", request);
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
