/** A project outside the checkout that has installed the package. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { onTestFinished, vi } from "vitest";
import { freePort } from "../../src/demo/server.ts";
import { send } from "../support/server.ts";

export const ROOT = resolve(import.meta.dirname, "../..");
export const tool = (path) => join(ROOT, "node_modules", path);

export const fromTarball = (run) => `./${run("npm", ["pack", "--silent", ROOT]).trim().split("\n").at(-1)}`;
export const fromGit = () => `git+${pathToFileURL(ROOT)}`;

/** Runs the project under `wrangler dev` until the test ends. `apply` saves a tenant with the project's own command. */
export async function startProject({ folder, save, run }) {
  const port = await freePort(0);
  const base = `http://localhost:${port}`;
  const samlgate = (args, env) => run(join(folder, "node_modules/.bin/samlgate"), args, env);
  samlgate(["secrets", ".dev.vars"]);
  const env = { ...process.env, ADMIN_TOKEN: undefined, MASTER_KEY: undefined };
  const flags = ["--port", port, "--inspector-port", "0", "--var", `BASE_URL:${base}`];
  const wrangler = spawn(tool(".bin/wrangler"), ["dev", ...flags], { cwd: folder, env, stdio: "ignore" });
  onTestFinished(() => wrangler.kill() && once(wrangler, "exit"));
  await vi.waitFor(() => send(base), { timeout: 60_000, interval: 250 });

  const ADMIN_TOKEN = /ADMIN_TOKEN=(.*)/.exec(readFileSync(join(folder, ".dev.vars"), "utf8"))[1];
  const apply = (key, settings) =>
    samlgate(["tenants", "apply", key, save("applied.json", JSON.stringify(settings)), "--url", base], { ADMIN_TOKEN });
  return { base, apply };
}
