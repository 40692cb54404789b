/** Runs every command of docs/backup.md in a shell, as it is written. Only the drill's port is changed, to a free one. */
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, utimesSync, writeFileSync } from "node:fs";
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
  save("secrets.env", `ADMIN_TOKEN=${VARIABLES.ADMIN_TOKEN}\nMASTER_KEY=${VARIABLES.MASTER_KEY}\n`);
}

test("a backup by hand, a restore, a nightly backup and a drill", async () => {
  const [server, idp, port] = await Promise.all([startServer(), createIdp(), freePort(0)]);
  onTestFinished(() => server.stop());
  const page = readFileSync(join(ROOT, "docs/backup.md"), "utf8").replaceAll("8788", port);
  const [backUp, schedule, restore, startDrill, drill, erase, ...others] = [...page.matchAll(/```sh\n(.*?)```/gs)].map(
    ([, commands]) => commands,
  );
  expect(others).toEqual([]);
  furnish();
  const shell = { SAMLGATE_URL: server.base, SAMLGATE_ADMIN_TOKEN: VARIABLES.ADMIN_TOKEN };
  const env = { ...process.env, ADMIN_TOKEN: undefined, MASTER_KEY: undefined, ...shell };
  const sh = async (commands, options = { cwd: folder, env }) =>
    (await promisify(execFile)("/bin/sh", ["-ec", commands], options)).stdout;
  await server.api("PUT", "orgs/acme", { idp: idp.settings });
  await server.api("PUT", "enterprises/globex", { idp: idp.settings, subdomain: true });
  await new Browser(send).arrive(`${server.base}/orgs/acme`, idp);
  const { items } = await server.api("GET", "orgs/acme/members");

  expect(await sh(backUp)).toContain("Saved 2 tenants");
  await server.api("DELETE", "orgs/acme");
  expect(await sh(restore)).toContain("Restored 1 tenant.");
  expect((await server.api("GET", "orgs/acme/members")).items).toEqual(items);

  mkdirSync(join(folder, "backups/2001-01-01"));
  utimesSync(join(folder, "backups/2001-01-01"), 0, 0);
  // cron gives a job hardly any variables, and starts it in another folder.
  await sh((await sh(schedule)).replace(/^(\S+ ){5}/, ""), { cwd: "/", env: { HOME: folder } });
  expect(readdirSync(join(folder, "backups"))).toEqual([expect.not.stringMatching(/^2001|^by/), "by-hand"]);

  const wrangler = spawn("/bin/sh", ["-c", startDrill], { cwd: folder, env, stdio: "ignore", detached: true });
  const exited = once(wrangler, "exit");
  try {
    await vi.waitFor(() => send(`http://localhost:${port}`), { timeout: 90_000, interval: 250 });
    expect(await sh(drill)).toMatch(new RegExp(`Restored 2 tenants.*enterprises/globex.*${items[0].id}`, "s"));
  } finally {
    process.kill(-wrangler.pid, "SIGINT");
    await exited;
  }
  await vi.waitFor(() => expect(send(`http://localhost:${port}`)).rejects.toThrow(), { timeout: 30_000 });
  await sh(erase);
  expect(existsSync(join(folder, "backups/drill"))).toBe(false);
});
