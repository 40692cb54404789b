/** The whole POST to the assertion consumer service: from the form's bytes on the socket to the redirect. */
import { setTimeout as sleep } from "node:timers/promises";
import { MAX_MESSAGE_BYTES } from "../../src/saml/message.ts";
import { SAML } from "../../src/saml/names.ts";
import { MAX_NODES } from "../../src/xml/parse.ts";
import { bundle } from "../support/bundle.ts";
import { encrypt } from "../support/encrypt.ts";
import { ENTITY_ID, preparePost, startGateway } from "./gateway.ts";
import { atMost, median, table } from "./report.ts";
import { factsWith, groupNames, idp } from "./responses.ts";

const WARM_UP = 100;
const SAMPLES = 101;
const COLD_STARTS = 5;
const TIME_AT_IDP = 200;
const ISOLATE_MIB = 128;

const edgeOnly = () => bundle("test/bench/workers/edge-only.ts");

let people = 0;

/** Each is somebody's first sign-in, for which a Member object has to be made. */
async function cpuOfPosts(gateway, groups, count, timeAtIdp = 0) {
  const samples = [];
  while (samples.length < count) {
    const { post } = await preparePost(gateway, factsWith(groups, { nameId: `person-${people++}` }));
    await sleep(timeAtIdp);
    samples.push((await gateway.workerd.cpuOf(post)).cpu);
  }
  return samples;
}

async function warmCpu(gateway, groups) {
  await cpuOfPosts(gateway, groups, WARM_UP);
  return median(await cpuOfPosts(gateway, groups, SAMPLES));
}

/**
 * The first response that an isolate sees. That isolate also began the sign-in, so it has warmed its verifier while
 * the person was at the IdP, and that work is not counted here.
 */
async function coldCpu(start, groups) {
  const samples = [];
  let gateway = start;
  while (samples.length < COLD_STARTS) {
    gateway = await gateway.restart();
    samples.push(...(await cpuOfPosts(gateway, groups, 1, TIME_AT_IDP)));
  }
  await gateway.workerd.kill();
  return median(samples);
}

export async function measureAcs() {
  const rows = [];
  for (const groups of [10, 150]) {
    const whole = await startGateway();
    const withObjects = await warmCpu(whole, groups);
    await whole.workerd.kill();
    const edge = await startGateway(edgeOnly());
    const alone = await warmCpu(edge, groups);
    rows.push([groups, alone, withObjects, await coldCpu(edge, groups)]);
    if (groups === 10) atMost("The Worker's CPU for an ACS request at 10 groups, ms", alone, 5);
  }
  const head = ["Groups", "The Worker", "With its objects and the rate limiter", "The Worker, first in an isolate"];
  table("One ACS request (median ms of CPU)", head, rows);
}

/** The facts with the most groups whose response is still within the size limit. */
async function largest(factsFor) {
  const fits = async (groups) =>
    (await idp.respond(ENTITY_ID, { ...factsFor(groups), inResponseTo: "_".repeat(65) })).length <= MAX_MESSAGE_BYTES;
  let groups = 0;
  for (let step = 4096; step >= 8; step /= 2) if (await fits(groups + step)) groups += step;
  return factsFor(groups);
}

export async function measureLargestResponses() {
  let gateway = await startGateway();
  const metadata = await (await gateway.send(`${ENTITY_ID}/saml/metadata`)).text();
  const wrapAssertion = (xml) => encrypt(xml, /X509Certificate>([^<]+)/.exec(metadata)[1]);
  // A value is an element and its text, and a third of the nodes may be elements. 100 are left for the rest.
  const mostElements = { groups: groupNames(MAX_NODES / 3 - 100) };
  const cases = {
    "Typed groups up to the size limit": await largest(factsWith),
    "The same, doubly signed and encrypted": await largest((n) => factsWith(n, { signed: "both", wrapAssertion })),
    "Groups up to the limit on elements, doubly signed": factsWith(0, {
      signed: "both",
      attributes: mostElements,
      editAssertion: (xml) => xml.replace(/saml:(?=Attribute)/g, "").replace(" ID=", ` xmlns="${SAML}" ID=`),
    }),
  };
  const rows = [];
  for (const [name, facts] of Object.entries(cases)) {
    gateway = await gateway.restart();
    const { workerd } = gateway;
    const { post, bytes } = await preparePost(gateway, facts);
    const { cpu, result: growth } = await workerd.cpuOf(() => workerd.peakGrowthOf(post));
    rows.push([name, bytes / 1024, facts.attributes.groups.length, cpu, growth]);
  }
  await gateway.workerd.kill();
  table("The largest responses, each in a new process", ["Response", "KiB", "Groups", "ms of CPU", "Peak MiB"], rows);
  atMost("Memory for the largest response, MiB", Math.max(...rows.map((row) => row.at(-1))), ISOLATE_MIB);
}
