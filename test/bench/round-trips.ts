/** On Cloudflare a sign-in's time is its trips to objects. Here each is made slow, to see how many it waits for. */
import { setTimeout as sleep } from "node:timers/promises";
import { around, BUILDS } from "./builds.ts";
import { startGateway } from "./gateway.ts";
import { inTurns, median, table } from "./report.ts";

const DELAY = 50;
const WARM_UP = 10;
const ROUNDS = 15;

/** From the first request to the end of the app's page. */
async function timeSignIn({ send, signIn }, delay) {
  await send("http://bench/delay", { method: "PUT", body: String(delay) });
  const began = performance.now();
  await signIn();
  const taken = performance.now() - began;
  // Whatever it left to the background is no part of the next.
  await sleep(delay);
  return taken;
}

export async function measureRoundTrips() {
  const gateways = [];
  for (const build of Object.values(BUILDS)) gateways.push(await startGateway(around("distant", build())));
  const turns = gateways.flatMap((gateway) => [0, DELAY].map((delay) => () => timeSignIn(gateway, delay)));
  const times = (await inTurns(WARM_UP + ROUNDS, turns)).map((samples) => median(samples.slice(WARM_UP)));
  for (const { workerd } of gateways) await workerd.kill();
  const rows = Object.keys(BUILDS).map((name, index) => {
    const [near, far] = times.slice(2 * index);
    return [name, near, far, (far - near) / DELAY];
  });
  table(
    "A whole sign-in (median ms)",
    ["", "As it is", `With ${DELAY} ms added to each call`, "Calls waited for"],
    rows,
  );
}
