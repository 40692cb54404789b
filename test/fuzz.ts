/** `npm run fuzz -- [--seconds N] [--seed N]`: runs each property test for that long, from a fresh seed. */
import { spawnSync } from "node:child_process";
import { randomInt } from "node:crypto";
import { parseArgs } from "node:util";

const { seconds, seed } = parseArgs({
  options: {
    seconds: { type: "string", default: "600" },
    seed: { type: "string", default: String(randomInt(2 ** 30)) },
  },
}).values;
if (![seconds, seed].every((value) => /^\d{1,10}$/.test(value))) {
  console.error("--seconds and --seed take whole numbers.");
  process.exit(2);
}

console.log(
  `Fuzzing each property for ${seconds} s. To repeat this run: npm run fuzz -- --seconds ${seconds} --seed ${seed}`,
);
const files = [
  "test/saml/mutation.test.ts",
  "test/xml/read-canonical.test.ts",
  "test/interop/c14n.test.ts",
  "test/scim/filter.test.ts",
  "test/scim/patch.test.ts",
  "test/interop/path-rules.test.ts",
  "test/backup/snapshot.test.ts",
  "test/backup/round-trip.node.test.ts",
  "test/model.test.ts",
  "test/company/company.node.test.ts",
];
const { status } = spawnSync("vitest", ["run", "--silent=false", `--maxWorkers=${files.length}`, ...files], {
  stdio: "inherit",
  env: { ...process.env, FUZZ_SEED: seed, FUZZ_SECONDS: seconds },
});
process.exit(status ?? 1);
