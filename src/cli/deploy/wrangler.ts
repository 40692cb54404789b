/** The project's own wrangler, as a program and as the reader and editor of its configuration files. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { Failure, UsageError } from "../command.ts";

interface WranglerLibrary {
  experimental_readRawConfig(args: { config: string }): { rawConfig: unknown };
  unstable_readConfig(args: { config: string; env?: string }, options: { hideWarnings: boolean }): unknown;
  experimental_patchConfig(file: string, patch: object, isArrayInsertion: boolean): string;
}

export interface Outcome {
  succeeded: boolean;
  stdout: string;
  stderr: string;
}

const require = createRequire(import.meta.url);

function wranglerFolder(): string {
  try {
    return dirname(require.resolve("wrangler/package.json", { paths: [resolve(), import.meta.dirname] }));
  } catch {
    throw new UsageError('This command needs wrangler. Install it with "npm install --save-dev wrangler".');
  }
}

export function wranglerLibrary(): WranglerLibrary {
  return require(wranglerFolder());
}

const commandLine = (args: string[]): string[] => [join(wranglerFolder(), "bin/wrangler.js"), ...args];

/** Runs wrangler on this terminal, where it may ask questions of its own. Returns whether it succeeded. */
export async function runWrangler(args: string[], variables: Record<string, string> = {}): Promise<boolean> {
  const child = spawn(process.execPath, commandLine(args), { stdio: "inherit", env: { ...process.env, ...variables } });
  // This process outlives an interrupted wrangler, so that the caller can remove its temporary files.
  const signals = ["SIGINT", "SIGTERM", "SIGHUP"];
  const passOn = (signal: NodeJS.Signals): boolean => child.kill(signal);
  for (const signal of signals) process.on(signal, passOn);
  const [status] = await once(child, "exit");
  for (const signal of signals) process.off(signal, passOn);
  return status === 0;
}

/**
 * wrangler also exits with 0 when one of its own questions is declined, so a deploy counts only if wrangler's output
 * file names the new version. That file goes into `scratch`, unless the caller has asked wrangler for one.
 */
export async function deployWithWrangler(
  args: string[],
  variables: Record<string, string>,
  scratch: string,
): Promise<boolean> {
  const { WRANGLER_OUTPUT_FILE_PATH: wanted, WRANGLER_OUTPUT_FILE_DIRECTORY: folder } = process.env;
  const file = wanted || join(folder || scratch, `wrangler-output-${Date.now()}.json`);
  const versions = (): number => (existsSync(file) ? readFileSync(file, "utf8").split('"version_id":"').length - 1 : 0);
  const before = versions();
  if (!(await runWrangler(args, { ...variables, WRANGLER_OUTPUT_FILE_PATH: file }))) return false;
  if (versions() > before) return true;
  throw new Failure("Nothing was deployed: wrangler stopped before it uploaded the Worker.");
}

/** Runs wrangler and keeps its output. wrangler would copy that to its log file, and it may hold an API token. */
export async function captureWrangler(args: string[], { input = "", variables = {} } = {}): Promise<Outcome> {
  const child = spawn(process.execPath, commandLine(args), {
    env: { ...process.env, ...variables, WRANGLER_LOG: "log", WRANGLER_WRITE_LOGS: "false", FORCE_COLOR: "0" },
  });
  // A wrangler that ends early reports that by its status.
  child.stdin.on("error", () => {}).end(input);
  const [[status], stdout, stderr] = await Promise.all([once(child, "close"), text(child.stdout), text(child.stderr)]);
  return { succeeded: status === 0, stdout, stderr };
}
