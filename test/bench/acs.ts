/** The whole POST to the assertion consumer service: from the form's bytes on the socket to the redirect. */
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { MAX_MESSAGE_BYTES } from "../../src/protocol/saml/message.ts";
import { SAML } from "../../src/protocol/saml/values.ts";
import { MAX_NODES } from "../../src/protocol/xml/parse.ts";
import { bundle } from "../support/bundle.ts";
import { encrypt } from "../support/encrypt.ts";
import { around, BUILDS } from "./builds.ts";
import { ENTITY_ID, preparePost, startGateway } from "./gateway.ts";
import { profile } from "./inspector.ts";
import { inTurns, median, table } from "./report.ts";
import { factsWith, groupNames, idp } from "./responses.ts";

const WARM_UP = 100;
const SAMPLES = 101;
const COLD_STARTS = 9;
const TIME_AT_IDP = 200;
const ISOLATE_MIB = 128;

let people = 0;

/** Each is somebody's first sign-in, for which a Member object has to be made. */
const begin = (gateway, groups) => preparePost(gateway, factsWith(groups, { nameId: `person-${people++}` }));

async function cpuOfPost(gateway, groups) {
  const { post } = await begin(gateway, groups);
  return (await gateway.workerd.cpuOf(post)).cpu;
}

/**
 * Prepares an isolate's first response. One that began the sign-in has read the tenant, and has warmed its verifier
 * while the person was at the IdP. Otherwise the post is the first request that it ever sees.
 */
async function prepareFirstPost(used, groups, beganHere) {
  let gateway = beganHere ? await used.restart() : used;
  const { post } = await begin(gateway, groups);
  if (!beganHere) gateway = await gateway.restart();
  await sleep(TIME_AT_IDP);
  return { gateway, post: () => post(gateway.send) };
}

/** For each build, the median of `sample(slot)`. A sample may replace `slot.gateway`. */
async function compare(bundleOf, warmUp, rounds, sample) {
  const slots = [];
  for (const build of Object.values(BUILDS)) slots.push({ gateway: await startGateway(bundleOf(build())) });
  const samples = await inTurns(
    warmUp + rounds,
    slots.map((slot) => () => sample(slot)),
  );
  for (const { gateway } of slots) await gateway.workerd.kill();
  return samples.map((all) => median(all.slice(warmUp)));
}

export async function measureAcs() {
  const edgeOnly = (build) => around("edge-only", build);
  const warm = (bundleOf, groups) => compare(bundleOf, WARM_UP, SAMPLES, ({ gateway }) => cpuOfPost(gateway, groups));
  const first = (beganHere) =>
    compare(edgeOnly, 0, COLD_STARTS, async (slot) => {
      const { gateway, post } = await prepareFirstPost(slot.gateway, 10, beganHere);
      slot.gateway = gateway;
      return (await gateway.workerd.cpuOf(post)).cpu;
    });
  const cases = {
    "Warm, 10 groups": await warm(edgeOnly, 10),
    "Warm, 150 groups": await warm(edgeOnly, 150),
    "Warm, 10 groups, with the objects and the rate limiter": await warm((build) => build, 10),
    "The first in an isolate that began the sign-in, 10 groups": await first(true),
    "An isolate's first request of any kind, 10 groups": await first(false),
  };
  const rows = Object.entries(cases).map(([name, [before, now]]) => [name, before, now, (100 * now) / before]);
  table("One ACS request (median ms of CPU)", ["", ...Object.keys(BUILDS), "%"], rows);
}

export async function profileFirstAcs() {
  const bundled = await bundle("test/bench/workers/edge-only.ts");
  const { gateway, post } = await prepareFirstPost(await startGateway(bundled, {}, { inspect: true }), 10, false);
  const shares = await profile(gateway.workerd, "gateway", bundled, post);
  await gateway.workerd.kill();
  table("Where the time goes when an ACS request is an isolate's first", ["Source", "%"], shares);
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
  assert.ok(Math.max(...rows.map((row) => row.at(-1))) < ISOLATE_MIB, "A response that is accepted would not fit");
}
