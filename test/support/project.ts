/** A folder that is like a clone to the command and to wrangler, with a small Worker that builds at once. */
import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { onTestFinished } from "vitest";
import { ACCOUNT, startCloudflare } from "./cloudflare.ts";

const ROOT = resolve(import.meta.dirname, "../..");

export const TEMPLATE = readFileSync(join(ROOT, "wrangler.toml"), "utf8");

const CLASSES = [...TEMPLATE.matchAll(/class_name = "(\w+)"/g)].map(([, name]) => `export class ${name} {}`);

export async function startProject() {
  const folder = mkdtempSync(join(tmpdir(), "samlgate-"));
  const cloudflare = await startCloudflare();
  onTestFinished(() => {
    cloudflare.stop();
    rmSync(folder, { recursive: true, force: true });
  });
  const save = (name, content) => {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  };
  save("wrangler.toml", TEMPLATE);
  save("src/index.ts", `${CLASSES.join("\n")}\nexport default { fetch() {} };`);

  // Nothing of the caller's is passed on, least of all a real login.
  const env = {
    PATH: process.env.PATH,
    NODE_COMPILE_CACHE: join(ROOT, "node_modules/.cache/node"),
    HOME: join(folder, ".home"),
    WRANGLER_SEND_METRICS: "false",
    WRANGLER_SEND_ERROR_REPORTS: "false",
    WRANGLER_HIDE_BANNER: "true",
    CLOUDFLARE_ACCOUNT_ID: ACCOUNT,
    ...cloudflare.variables,
  };
  const commands = `npx() { [ "$1" != --no-install ] || shift; "$@"; }
samlgate() { "${process.execPath}" "${ROOT}/src/cli/main.ts" "$@"; }
wrangler() { "${process.execPath}" "${ROOT}/node_modules/wrangler/bin/wrangler.js" "$@"; }
`;

  return {
    folder,
    cloudflare,
    save,
    read: (name) => readFileSync(join(folder, name), "utf8"),
    /** Runs shell commands in the folder, and gives their status and everything that they printed. */
    shell: (script) =>
      new Promise((done) =>
        execFile("bash", ["--norc", "-c", `${commands}\n${script}`], { cwd: folder, env }, (error, stdout, stderr) =>
          done({ status: error?.code ?? 0, output: stdout + stderr }),
        ),
      ),
  };
}
