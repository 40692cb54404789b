/** The last release, built from git history, for tests and benchmarks that run it beside today's code. */
import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { bundleIn, ROOT, scratchFolder } from "./bundle.ts";

export const RELEASE = "378e82f2c96f004adc40c8cc1f2dc239020b359c";

const CACHE = join(ROOT, "node_modules/.cache", `release-${RELEASE}`);
const COMMAND = "dist/cli/main.js";

const run = (program, args, cwd) => promisify(execFile)(program, args, { cwd });

/**
 * The result is a `build` for `startServer`. It also has the path of the released `command`, for Node to run, and the
 * `folder` that holds the release's source and its dependencies.
 */
export async function buildRelease() {
  if (!existsSync(CACHE)) keep(await buildInScratch());
  return {
    folder: CACHE,
    code: readFileSync(join(CACHE, "worker.js"), "utf8"),
    config: join(CACHE, "wrangler.toml"),
    command: join(CACHE, COMMAND),
  };
}

/** It cannot be built in the cache itself, because bundlers ignore a tsconfig.json under node_modules. */
async function buildInScratch() {
  const [folder, archive] = [scratchFolder(), join(scratchFolder(), "release.tar")];
  await run("git", ["archive", "--output", archive, RELEASE], ROOT).catch((cause) => {
    const fix = 'This needs git and a clone with its history. In a shallow clone, run "git fetch --unshallow".';
    throw new Error(`The released commit ${RELEASE} could not be read. ${fix}`, { cause });
  });
  await run("tar", ["-xf", archive], folder);
  // Its dependencies are those of its own lockfile. Only the tools that bundle and run it are today's.
  await run("npm", ["ci", "--omit=dev", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund"], folder);
  writeFileSync(join(folder, "worker.js"), (await bundleIn(folder, "src/index.ts")).code);
  const forNode = { bundle: true, platform: "node", format: "esm", packages: "external" };
  await build({ ...forNode, absWorkingDir: folder, entryPoints: ["src/cli/main.ts"], outfile: COMMAND });
  return folder;
}

/** The cache appears whole or not at all. When several processes build at once, the first to finish fills it. */
function keep(folder) {
  mkdirSync(dirname(CACHE), { recursive: true });
  const copy = mkdtempSync(`${CACHE}-`);
  try {
    cpSync(folder, copy, { recursive: true, verbatimSymlinks: true });
    renameSync(copy, CACHE);
  } catch (error) {
    rmSync(copy, { recursive: true, force: true });
    if (!existsSync(CACHE)) throw error;
  }
}
