/** Runs the `samlgate` command from its source. Node only. */
import { execFile } from "node:child_process";
import { resolve } from "node:path";
import { VARIABLES } from "./deployment.ts";

export const MAIN = resolve(import.meta.dirname, "../../src/cli/main.ts");

/** The promise has the process as its `child`. `node` are options for Node itself, and `main` is another build. */
export function runCommand(url, args, { cwd, node = [], main = MAIN } = {}) {
  const { NODE_COMPILE_CACHE } = process.env;
  const env = { NODE_COMPILE_CACHE, SAMLGATE_URL: url, ADMIN_TOKEN: VARIABLES.ADMIN_TOKEN };
  const { promise, resolve: end } = Promise.withResolvers();
  const child = execFile(process.execPath, [...node, main, ...args], { env, cwd }, (error, stdout, stderr) =>
    end({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
  );
  return Object.assign(promise, { child });
}
