import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { Browser } from "../support/browser.ts";
import { git, startGitServer } from "../support/git.ts";
import { createIdp } from "../support/idp.ts";
import { send, startServer } from "../support/server.ts";
import { scratchFolder } from "../support/tools.ts";

const [server, backend, idp] = await Promise.all([startServer(), startGitServer(), createIdp()]);
afterAll(() => server.stop());
const { folder, save } = scratchFolder();

test("git pushes and clones with a session's cookie, and reaches nothing without one", async () => {
  const url = server.at("git");
  await server.api("PUT", "orgs/acme", { idp: idp.settings, apps: [{ url, origin: backend.url }] });
  const remote = url + (await backend.createRepository("project"));
  await expect(git(folder, "clone", remote, "refused")).rejects.toMatchObject({ code: 128 });
  expect(backend.requests).toEqual([]);

  const browser = new Browser(send);
  await browser.signIn(url, idp);
  const withCookie = ["-c", `http.extraHeader=Cookie: ${browser.cookieHeader(url)}`];
  // Past 1 MiB, git sends a push in chunks.
  const content = randomBytes(3 * 1024 * 1024);
  await git(folder, "init", "--initial-branch=main");
  await git(folder, "add", save("data.bin", content));
  await git(folder, "commit", "--message", "Add data");
  await git(folder, ...withCookie, "push", remote, "main");
  await git(folder, ...withCookie, "clone", remote, "copy");
  expect(readFileSync(join(folder, "copy/data.bin")).equals(content)).toBe(true);
  expect(backend.requests.at(-1).headers["x-forwarded-user"]).toBe("mona");
});
