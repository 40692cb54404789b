/** Runs every command of docs/backup.md in a shell, as it is written. Only the drill's port is changed, to a free one. */
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test, vi } from "vitest";
import { freePort } from "../../src/demo/server.ts";
import { Browser } from "../support/browser.ts";
import { ROOT } from "../support/bundle.ts";
import { MAIN } from "../support/command.ts";
import { VARIABLES } from "../support/deployment.ts";
import { createIdp } from "../support/idp.ts";
import { send, startServer } from "../support/server.ts";
import { scratchFolder } from "../support/tools.ts";

const { folder, save } = scratchFolder();

/** As much of a clone as the commands need. */
function furnish() {
  mkdirSync(join(folder, "node_modules/.bin"), { recursive: true });
  for (const [name, script] of Object.entries({
    samlgate: MAIN,
    wrangler: `${ROOT}/node_modules/wrangler/bin/wrangler.js`,
  })) {
    const program = `#!/bin/sh\nexec '${process.execPath}' '${script}' "$@"\n`;
    writeFileSync(join(folder, "node_modules/.bin", name), program, { mode: 0o755 });
  }
  symlinkSync(join(ROOT, "src"), join(folder, "src"));
  save("package.json", "{}");
  save("wrangler.toml", readFileSync(join(ROOT, "wrangler.toml")));
  // As in the middle of a rotation, so that the drill works only if wrangler reads more than the two usual secrets.
  const { ADMIN_TOKEN, MASTER_KEY } = VARIABLES;
  save(
    "secrets.env",
    `ADMIN_TOKEN=${ADMIN_TOKEN}\nMASTER_KEY=${"new".repeat(12)}\nMASTER_KEY_PREVIOUS=${MASTER_KEY}\n`,
  );
}

test("an undelete, both kinds of restore, and a drill", async () => {
  const [idp, port] = await Promise.all([createIdp(), freePort(0)]);
  let server = await startServer();
  onTestFinished(() => server.stop());
  const page = readFileSync(join(ROOT, "docs/backup.md"), "utf8").replaceAll("8788", port);
  const blocks = [...page.matchAll(/```sh\n(.*?)```/gs)].map(([, commands]) => commands);
  const [undelete, restoreLost, backUp, restore, startDrill, drill, erase, ...others] = blocks;
  expect(others).toEqual([]);
  furnish();
  const shell = { SAMLGATE_URL: server.base, SAMLGATE_ADMIN_TOKEN: VARIABLES.ADMIN_TOKEN };
  const env = { ...process.env, ADMIN_TOKEN: undefined, MASTER_KEY: undefined, ...shell };
  const sh = async (commands) => (await promisify(execFile)("/bin/sh", ["-ec", commands], { cwd: folder, env })).stdout;
  const members = async () => (await server.api("GET", "orgs/acme/members")).items;
  await server.api("PUT", "orgs/acme", { idp: idp.settings });
  await new Browser(send).arrive(`${server.base}/orgs/acme`, idp);
  const items = await members();

  await server.api("DELETE", "orgs/acme");
  await sh(undelete);
  expect(await members()).toEqual(items);

  await server.stop();
  rmSync(join(server.storage, "do/samlgate-Tenant"), { recursive: true });
  server = await startServer({ storage: server.storage, port: server.port });
  expect(await sh(restoreLost)).toContain("Restored 1 tenant.");
  expect(await members()).toEqual(items);

  await server.api("PUT", "enterprises/globex", { idp: idp.settings, subdomain: true });
  expect(await sh(backUp)).toContain("Saved 2 tenants");
  await sh(`npx --no-install samlgate ${/`(tenants delete [^`]+)`/.exec(page)[1]}`);
  expect(await sh(restore)).toContain("Restored 1 tenant.");
  expect(await members()).toEqual(items);

  const wrangler = spawn("/bin/sh", ["-c", startDrill], { cwd: folder, env, stdio: "ignore", detached: true });
  const exited = once(wrangler, "exit");
  try {
    await vi.waitFor(() => send(`http://localhost:${port}`), { timeout: 90_000, interval: 250 });
    expect(await sh(drill)).toMatch(new RegExp(`enterprises/globex.*Restored 2 tenants.*${items[0].id}`, "s"));
  } finally {
    process.kill(-wrangler.pid, "SIGINT");
    await exited;
  }
  await vi.waitFor(() => expect(send(`http://localhost:${port}`)).rejects.toThrow(), { timeout: 30_000 });
  await sh(erase);
  expect(existsSync(join(folder, "backups/drill"))).toBe(false);
});
