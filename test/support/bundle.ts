/** Bundles a Worker with wrangler and wrangler.toml, so that what is measured is what a deploy would upload. */
import { execFile } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { promisify } from "node:util";

// Keeps wrangler and Miniflare off the network.
process.env.WRANGLER_SEND_METRICS = "false";
process.env.WRANGLER_HIDE_BANNER = "true";
process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";

export const ROOT = resolve(import.meta.dirname, "../..");

const scratch = mkdtempSync(join(tmpdir(), "samlgate-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

/** It is deleted when this process ends. */
export const scratchFolder = () => mkdtempSync(join(scratch, "run-"));

const bundles = new Map();

/** `entry` is relative to the project. The result has the `code` and its source `map`. */
export function bundle(entry = "src/index.ts", ...flags) {
  const key = [entry, ...flags].join(" ");
  if (!bundles.has(key))
    bundles.set(
      key,
      shared(key, () => bundleIn(ROOT, entry, flags)),
    );
  return bundles.get(key);
}

async function shared(key, make) {
  if (!process.env.SHARED_BUNDLES) return make();
  const file = join(process.env.SHARED_BUNDLES, encodeURIComponent(key));
  if (!existsSync(file)) {
    writeFileSync(`${file}.${process.pid}`, JSON.stringify(await make()));
    renameSync(`${file}.${process.pid}`, file);
  }
  return JSON.parse(readFileSync(file, "utf8"));
}

/** The same for the project in another folder, with its own wrangler.toml and its own dependencies. */
export async function bundleIn(project, entry, flags = []) {
  const folder = scratchFolder();
  const wrangler = join(ROOT, "node_modules/wrangler/bin/wrangler.js");
  const command = [wrangler, "deploy", entry, "--config", "wrangler.toml", "--dry-run", "--outdir", folder, ...flags];
  await promisify(execFile)(process.execPath, command, { cwd: project });
  const file = join(folder, entry.replace(/^.*\/|\.ts$/g, ""));
  return { code: readFileSync(`${file}.js`, "utf8"), map: JSON.parse(readFileSync(`${file}.js.map`, "utf8")) };
}
