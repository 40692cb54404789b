/** samlgate, its last release, node-saml and samlify in one workerd, taking turns on the same responses. */

import assert from "node:assert/strict";
import { generateCertificate } from "../../src/protocol/xmlsec/certificates.ts";
import { toPem } from "../../src/protocol/xmlsec/pem.ts";
import { bundle, bundleIn } from "../support/bundle.ts";
import { encrypt } from "../support/encrypt.ts";
import { base64 } from "../support/idp.ts";
import { buildCompared } from "./builds.ts";
import { profile } from "./inspector.ts";
import { figure, inTurns, median, table } from "./report.ts";
import { factsWith, groupNames, idp, NAME_ID } from "./responses.ts";
import { plainWorker, startWorkerd } from "./workerd.ts";

const FLOORS = ["cryptography", "parses"];
const LIBRARIES = ["samlgate", "release", "node-saml", "samlify"];
const ENTITY_ID = "https://sso.example.com/orgs/acme";
const ROUNDS = 9;
/** In milliseconds of CPU. A turn is as many verifications as fill it, and at least one. */
const TURN = 200;
const WARM_UP = 1500;

const CASES = [
  { name: "10 groups", groups: 10, plain: true },
  { name: "150 groups", groups: 150, plain: true },
  { name: "1,500 groups", groups: 1500, plain: true },
  { name: "10 groups, doubly signed", groups: 10, signatures: 2 },
  { name: "10 groups, encrypted", groups: 10, encrypted: true },
];

const sp = await generateCertificate("sso.example.com", new Date());

async function bundleOf(name) {
  if (name !== "release") return bundle(`test/bench/workers/${name}.ts`);
  return bundleIn((await buildCompared()).folder, "test/bench/workers/samlgate.ts");
}

async function start(names, options) {
  const workers = [];
  for (const name of names) workers.push(plainWorker(name, await bundleOf(name)));
  return startWorkerd(workers, options);
}

/** `alter` changes the assertion after every signature is made. */
async function settingsFor({ groups, signatures = 1, encrypted = false }, alter = (xml) => xml) {
  const wrapAssertion = (xml) => (encrypted ? encrypt(alter(xml), sp.pem) : xml);
  const signed = signatures === 2 ? "both" : "assertion";
  const xml = await idp.respond(ENTITY_ID, factsWith(groups, { signed, wrapAssertion }));
  return {
    entityId: ENTITY_ID,
    acsUrl: `${ENTITY_ID}/saml/consume`,
    idp: idp.settings,
    decryptionKey: toPem("PRIVATE KEY", sp.pkcs8),
    samlResponse: base64(alter(xml)),
    parsed: xml,
    signatures,
    encrypted,
  };
}

async function load(workerd, name, settings) {
  const response = await workerd.sender(name)("http://bench/", { method: "PUT", body: JSON.stringify(settings) });
  assert.equal(response.status, 200, `${name} did not take its settings`);
}

async function run(workerd, name, times) {
  const { cpu, result } = await workerd.cpuOf(() => workerd.sender(name)(`http://bench/?times=${times}`));
  return { each: cpu / times, answer: await result.json() };
}

/** Warms a library up, and returns a function that has it take one turn and checks its answer. */
async function prepareTurns(workerd, name, settings, groups) {
  await load(workerd, name, settings);
  let times = 1;
  const turn = async () => {
    const { each, answer } = await run(workerd, name, times);
    const expected = FLOORS.includes(name) ? {} : { nameId: NAME_ID, groups: groupNames(groups) };
    assert.deepEqual(answer, expected, `${name} answered ${JSON.stringify(answer).slice(0, 300)}`);
    return each;
  };
  for (let spent = 0; spent < WARM_UP; ) {
    const each = await turn();
    spent += each * times;
    times = Math.ceil(TURN / each);
  }
  return turn;
}

/** A library that took a forged response would be fast for the wrong reason. */
async function requireRefusalOfForgery(workerd, testCase) {
  const forged = await settingsFor(testCase, (xml) => xml.replace(">team-0<", ">admins<"));
  for (const name of LIBRARIES) {
    await load(workerd, name, forged);
    assert.ok((await run(workerd, name, 1)).answer.refused, `${name} took a forged response: ${testCase.name}`);
  }
}

async function measure(workerd, testCase) {
  await requireRefusalOfForgery(workerd, testCase);
  const settings = await settingsFor(testCase);
  const contenders = [];
  for (const name of [...FLOORS, ...LIBRARIES]) {
    contenders.push(await prepareTurns(workerd, name, settings, testCase.groups));
  }
  const [floor, parses, ours, release, nodeSaml, samlify] = (await inTurns(ROUNDS, contenders)).map(median);
  const kilobytes = (settings.samlResponse.length * 0.75) / 1000;
  return { ...testCase, kilobytes, floor, parses, ours, release, nodeSaml, samlify };
}

export async function compareVerifiers() {
  const workerd = await start([...FLOORS, ...LIBRARIES]);
  const results = [];
  for (const testCase of CASES) results.push(await measure(workerd, testCase));
  await workerd.kill();
  table(
    "Verifying a response (median ms of CPU)",
    [
      "Response",
      "KB",
      "Cryptography alone",
      ...LIBRARIES,
      "release ÷ samlgate",
      "node-saml ÷ samlgate",
      "samlify ÷ samlgate",
    ],
    results.map(({ name, kilobytes, floor, ours, release, nodeSaml, samlify }) => {
      return [
        name,
        kilobytes,
        floor,
        ours,
        release,
        nodeSaml,
        samlify,
        release / ours,
        nodeSaml / ours,
        samlify / ours,
      ];
    }),
  );
  const plainCases = results.filter(({ plain }) => plain);
  table(
    "The ceiling that xmldom sets",
    ["Response", "One parse and the cryptography alone, ms", "% of samlgate's time", "node-saml ÷ that"],
    plainCases.map(({ name, parses, ours, nodeSaml }) => [name, parses, (100 * parses) / ours, nodeSaml / parses]),
  );
}

export async function profileVerifier() {
  const workerd = await start(["samlgate"], { inspect: true });
  for (const testCase of CASES.filter(({ plain }) => plain)) {
    const turn = await prepareTurns(workerd, "samlgate", await settingsFor(testCase), testCase.groups);
    const samples = [];
    for (let round = 0; round < ROUNDS; round++) samples.push(await turn());
    const shares = await profile(workerd, "samlgate", await bundleOf("samlgate"), async () => {
      for (let round = 0; round < ROUNDS; round++) await turn();
    });
    table(`Where ${figure(median(samples))} ms go at ${testCase.name}`, ["Source", "%"], shares);
  }
  await workerd.kill();
}
