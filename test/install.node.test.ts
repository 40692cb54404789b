/** The script that `npm start` and `npm test` run first, with the real npm, in a project whose one package is a file. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { expect, test, vi } from "vitest";
import { scratchFolder } from "./support/tools.ts";

const { folder, save, run } = scratchFolder();
const PROGRESS = expect.stringMatching(/^Installing dependencies\.[^\n]*\n$/);

mkdirSync(join(folder, "part"));
save("part/package.json", JSON.stringify({ name: "part", version: "1.0.0", engines: { node: ">=999" } }));
run("npm", ["pack", "./part"]);
save(
  "package.json",
  JSON.stringify({ devDependencies: { part: "file:part-1.0.0.tgz" }, scripts: { prepare: "node build.js" } }),
);
save("build.js", "");
run("npm", ["install", "--package-lock-only", "--offline"]);

function start() {
  const child = spawn(process.execPath, [resolve(import.meta.dirname, "../scripts/install.js")], {
    cwd: folder,
    env: { ...process.env, NODE_ENV: "production", npm_config_offline: "true" },
    detached: true,
  });
  const ended = Promise.all([once(child, "close"), text(child.stdout), text(child.stderr)]);
  return { child, ended: ended.then(([[status], stdout, stderr]) => [status, stdout + stderr]) };
}

test("an install prints one line, and runs again only when a package differs from the lockfile", async () => {
  expect(await start().ended).toEqual([0, PROGRESS]);
  expect(await start().ended).toEqual([0, ""]);
  save("node_modules/part/package.json", JSON.stringify({ version: "0.9.0" }));
  expect(await start().ended).toEqual([0, PROGRESS]);
});

test("a failed install shows its error, and neither it nor an interrupted one counts as done", async () => {
  rmSync(join(folder, "node_modules"), { recursive: true, force: true });
  save("build.js", 'console.error("The disk is full."); process.exit(3);');
  expect(await start().ended).toEqual([3, expect.stringContaining("The disk is full.")]);

  save("build.js", 'require("node:fs").writeFileSync("building", ""); setTimeout(() => {}, 30_000);');
  const { child, ended } = start();
  await vi.waitUntil(() => existsSync(join(folder, "building")), 30_000);
  // Ctrl-C signals the whole process group.
  process.kill(-child.pid, "SIGINT");
  expect(await ended).toEqual([130, expect.stringContaining("interrupted")]);

  save("build.js", "");
  expect(await start().ended).toEqual([0, PROGRESS]);
});
