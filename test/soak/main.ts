/** `npm run soak [SIGN_INS]`: sign-ins, traffic, revocations, SCIM and backups on loopback, while workerd is killed again and again. */

import { setTimeout as sleep } from "node:timers/promises";
import { table } from "../bench/report.ts";
import { bundle } from "../support/bundle.ts";
import { Archivist } from "./archivist.ts";
import { atLeast, atMost } from "./bounds.ts";
import { Client, pick } from "./client.ts";
import { Deployment, Interrupted } from "./deployment.ts";
import { expire } from "./expiry.ts";
import { reportMemory, SAMPLES, sampleMemory } from "./memory.ts";
import { runOutages } from "./outages.ts";
import { Provisioner } from "./provisioner.ts";
import { RelyingParty } from "./relying-party.ts";
import { tally } from "./tally.ts";
import { Tenant } from "./tenant.ts";

const SIGN_INS = Number(process.argv[2] ?? 10_000);
const TENANTS = 50;
const PROVISIONERS = 6;
const RELYING_PARTIES = 4;
const CLIENTS = 100;
const VISITS_PER_SIGN_IN = 6;
/** As shares of the sign-ins. The last process serves the whole second half, so that a leak has time to show. */
const KILLS_AT = [0.1, 0.2, 0.3, 0.4, 0.5];
const BACKUP_AT = 0.2;
const KILL_IN_BACKUP_AT = 0.3;
const MAX_MINUTES = 45;

setTimeout(() => {
  console.error(`The soak did not end within ${MAX_MINUTES} minutes.`);
  process.exit(1);
}, MAX_MINUTES * 60_000).unref();

const deployment = new Deployment();
const tenants = Array.from({ length: TENANTS }, (_, number) => new Tenant(deployment.send, number));
const clients = Array.from({ length: CLIENTS }, (_, number) => new Client(deployment.send, number, tenants));
const provisioners = Array.from({ length: PROVISIONERS }, (_, number) => new Provisioner(deployment.send, number));
const relyingParties = Array.from(
  { length: RELYING_PARTIES },
  (_, number) => new RelyingParty(deployment.send, number),
);
const archivist = new Archivist(deployment, tenants.slice(0, 2), clients);
const signIns = () => clients.reduce((sum, { sessions }) => sum + sessions.length, 0);
const sample = () => sampleMemory(deployment.workerd, `${tenants[0].entityId}/health`);
const sometimes = (share) => Math.random() < share;

/** `tenant` is the one that this client alone operates, if any. */
async function work(client, tenant) {
  while (signIns() < SIGN_INS) {
    await client.signIn().catch((error) => {
      if (!(error instanceof Interrupted)) throw error;
    });
    const latest = client.sessions.at(-1);
    if (!latest) continue;
    for (let left = VISITS_PER_SIGN_IN; left > 0; left--) await client.visit(pick([latest, pick(client.sessions)]));
    if (sometimes(0.2)) await client.replay(pick(client.assertions));
    if (sometimes(0.2)) await client.trespass(latest);
    if (sometimes(0.1)) await client.signOut(pick([latest, pick(client.sessions)]));
    if (sometimes(0.05)) await client.revokeMember(pick([latest, pick(client.sessions)]));
    if (sometimes(0.1)) await tenant?.checkMasterCopy().then(() => tenant.save());
    if (sometimes(20 / SIGN_INS)) await tenant?.revokeAll();
  }
}

/** It stops after the last kill, so that the memory is sampled under an even load. */
async function runRounds(party) {
  do await party.round();
  while (signIns() < KILLS_AT.at(-1) * SIGN_INS);
}

async function reach(share) {
  while (signIns() < share * SIGN_INS) await sleep(20);
}

/** Returns samples of the last process's memory. */
async function killAndWatch() {
  for (const share of KILLS_AT) {
    await reach(share);
    if (share === BACKUP_AT) await archivist.backUp({ kills: false });
    const inBackup = share === KILL_IN_BACKUP_AT;
    console.log(`Killing workerd after ${signIns()} sign-ins${inBackup ? ", in the middle of a backup" : ""}.`);
    await (inBackup ? archivist.backUp({ kills: true }) : deployment.restart());
  }
  const samples = [];
  while (samples.length < SAMPLES) {
    await reach(1 - (0.5 * (SAMPLES - samples.length - 1)) / SAMPLES);
    samples.push(await sample());
  }
  return samples;
}

/** Proxied requests alone, from each client's last few sessions. Returns samples of the memory. */
async function browse() {
  const visitSome = async (client) => {
    for (let left = SIGN_INS / 200; left > 0; left--) await client.visit(pick(client.sessions.slice(-3)));
  };
  const samples = [];
  while (samples.length < SAMPLES) {
    await Promise.all(clients.map(visitSome));
    samples.push(await sample());
  }
  return samples;
}

/** Every session, assertion and tenant once more, in a process that remembers nothing. The edge's copy comes first. */
async function audit() {
  await Promise.all(
    clients.map(async (client) => {
      for (const session of client.sessions) await client.visit(session);
      for (const assertion of client.assertions) await client.replay(assertion);
    }),
  );
  for (const tenant of tenants) await tenant.checkMasterCopy();
  await Promise.all(provisioners.map((provisioner) => provisioner.checkAllRemoved()));
  await Promise.all(relyingParties.map((party) => party.replay()));
}

function report(memory, { before, after }) {
  const minutes = (process.uptime() / 60).toFixed(1);
  console.log(`\n${signIns()} sign-ins in ${minutes} minutes. The kills cut off ${deployment.interrupted} requests.`);
  const counts = tally();
  table("Faults", ["", "Checks", "Faults"], counts.map(Object.values));
  atMost("Faults", Math.max(...counts.map(({ faults }) => faults)), 0);
  atLeast("Checks of the rarest kind", Math.min(...counts.map(({ checks }) => checks)), 1);
  atLeast("Requests cut off by a kill", deployment.interrupted, KILLS_AT.length);

  // Locally, workerd holds every object in the Worker's own process, so its size follows theirs while sign-ins add more.
  reportMemory("while new people sign in", memory.signingIn, ["heap"]);
  reportMemory("while the same people browse", memory.browsing, ["heap", "resident"]);

  const records = Object.keys(before).map((name) => [name, before[name], after[name]]);
  table("Stored records", ["", "At the end", "After expiry"], records);
  atLeast("Records of the rarest kind before expiry", Math.min(...Object.values(before)), 1);
  atMost("Records after expiry", Math.max(...Object.values(after)), 0);
}

const later = await bundle("test/soak/later.ts");
await deployment.start();
for (const tenant of [...tenants, ...provisioners, ...relyingParties, archivist]) await tenant.create();
const [signingIn] = await Promise.all([
  killAndWatch(),
  ...[...provisioners, ...relyingParties].map(runRounds),
  ...clients.map((client, index) => work(client, tenants[index])),
]);
console.log("Killing workerd, then sending proxied requests alone.");
await deployment.restart();
const browsing = await browse();
console.log("Killing workerd, then checking every session, assertion and tenant.");
await deployment.restart();
await audit();
console.log("Restoring each backup into a new deployment, and killing that in the middle of one.");
await archivist.restoreAll();
console.log("Killing workerd during deletions, undeletes, an automatic backup and restores.");
await runOutages(deployment, archivist);
console.log("Killing workerd, then moving the clock past every expiry.");
await deployment.workerd.kill();
report({ signingIn, browsing }, await expire(deployment.storage, later));
process.exit();
