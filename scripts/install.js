/**
 * Installs the dependencies unless they are already in place. It runs before the project's own Node is there, so it is
 * plain JavaScript for Node 20 and imports no package.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { constants } from "node:os";

// The interop tests' clients are a package of their own, so that a newcomer does not wait for them.
process.chdir(process.argv[2] ?? ".");

/** npm writes this file after the packages' own install scripts, so an install that was cut short has none. */
const RECEIPT = "node_modules/.package-lock.json";

/** @returns {boolean} */
function isInstalled() {
  try {
    /** @type {Record<string, { version?: string, optional?: boolean }>} */
    const locked = JSON.parse(readFileSync("package-lock.json", "utf8")).packages;
    const present = Object.entries(locked).every(([folder, { version, optional }]) => {
      const manifest = `${folder}/package.json`;
      if (folder === "" || (optional && !existsSync(manifest))) return true;
      return JSON.parse(readFileSync(manifest, "utf8")).version === version;
    });
    return present && existsSync(RECEIPT);
  } catch {
    // npm explains a missing or damaged file better than this script could.
    return false;
  }
}

/** @returns {Promise<number>} The exit status. */
async function install() {
  console.error("Installing dependencies. This takes a minute, and happens only once.");
  // The Node that runs this script may be the one in node_modules, which npm is about to replace.
  const { npm_node_execpath: node = process.execPath, npm_execpath: npm = "" } = process.env;
  // The log level hides the warnings that some packages want a newer Node. They get one: it is among the dependencies.
  const args = ["ci", "--include=dev", "--loglevel=error", "--no-audit", "--no-fund"];
  const child = /npm-cli\.js$/.test(npm)
    ? spawn(node, [npm, ...args])
    : spawn(`npm ${args.join(" ")}`, { shell: true });
  /** @type {Buffer[]} */
  const output = [];
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => output.push(chunk));
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(signal, () => {
      // npm would finish its step and then roll back, which takes long and gains nothing: the next install starts afresh.
      child.kill("SIGKILL");
      rmSync(RECEIPT, { force: true });
      console.error("The install was interrupted. Run the command again to start it over.");
      process.exit(128 + constants.signals[signal]);
    });
  }

  const [status] = await once(child, "close");
  if (status === 0) return 0;
  rmSync(RECEIPT, { force: true });
  process.stderr.write(Buffer.concat(output));
  console.error('"npm ci" failed. Fix the error above, and run the command again.');
  return status ?? 1;
}

if (!isInstalled()) process.exitCode = await install();
