/** `npm run bench [PART…]`. A wrong answer ends it with an error. A slow one never does. */

import { cpus, loadavg } from "node:os";
import { measureAcs, measureLargestResponses, profileFirstAcs } from "./acs.ts";
import { measureBackup } from "./backup.ts";
import { measureWrongBodies } from "./bodies.ts";
import { countCalls } from "./calls.ts";
import { measureLongCalls } from "./long-calls.ts";
import { measureMembers } from "./members.ts";
import { measureMigration } from "./migration.ts";
import { compareAnswers, measureRules, measureStreaming, measureThroughput, profileProxy } from "./proxy.ts";
import { figure } from "./report.ts";
import { measureRoundTrips } from "./round-trips.ts";
import { measureRush } from "./rush.ts";
import { measureEmptying, measureScim } from "./scim.ts";
import { measureSettingsSize } from "./settings-size.ts";
import { measureStartUp } from "./startup.ts";
import { measureRelay, measureTokenRequests } from "./tokens.ts";
import { compareVerifiers, profileVerifier } from "./verifiers.ts";

const PARTS = {
  verifiers: compareVerifiers,
  "verifier-profile": profileVerifier,
  acs: measureAcs,
  "acs-profile": profileFirstAcs,
  "sign-in": measureRoundTrips,
  memory: measureLargestResponses,
  bodies: measureWrongBodies,
  calls: countCalls,
  throughput: measureThroughput,
  answers: compareAnswers,
  rules: measureRules,
  "proxy-profile": profileProxy,
  streaming: measureStreaming,
  tokens: measureTokenRequests,
  relay: measureRelay,
  "settings-size": measureSettingsSize,
  members: measureMembers,
  "long-calls": measureLongCalls,
  rush: measureRush,
  scim: measureScim,
  "scim-group": measureEmptying,
  migration: measureMigration,
  backup: measureBackup,
  bundle: measureStartUp,
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (process.platform !== "linux" || !chosen.every((name) => Object.hasOwn(PARTS, name))) {
  console.error(`Usage, on Linux: npm run bench [${Object.keys(PARTS).join("] [")}]`);
  process.exit(2);
}

console.log(`${cpus().length} × ${cpus()[0].model}, with a load of ${figure(loadavg()[0])} at the start.`);
for (const name of chosen) await PARTS[name]();
