/** Real clients through the gate with a token, by the very commands in docs/clients.md. */
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { promisify } from "node:util";
import { afterAll, expect, test } from "vitest";
import { Browser } from "../support/browser.ts";
import { ROOT } from "../support/bundle.ts";
import { startGitServer } from "../support/git.ts";
import { createIdp } from "../support/idp.ts";
import { loopbackUrl, startProgram } from "../support/program.ts";
import { send, startServer } from "../support/server.ts";
import { makePersonalToken } from "../support/tokens.ts";
import { scratchFolder } from "../support/tools.ts";

const [server, gitServer, idp] = await Promise.all([startServer(), startGitServer(), createIdp()]);
afterAll(() => server.stop());
const { folder, save } = scratchFolder();

/** These clients do not resolve *.localhost, so each app gets a loopback address that leads to the Worker. */
async function hostOn(address) {
  const relay = createServer((socket) => pipeline(socket, connect(server.port, "127.0.0.1"), socket, () => {}));
  await once(relay.listen(0, address), "listening");
  afterAll(() => void relay.close());
  return `${address}:${relay.address().port}`;
}
const NAMES = ["git", "npm", "registry", "files"];
const hosts = {};
const origins = { git: gitServer.url };
for (const [index, name] of NAMES.entries()) {
  hosts[name] = await hostOn(`127.0.0.${index + 2}`);
  origins[name] ??= await loopbackUrl();
}
const urlOf = (name) => `http://${hosts[name]}`;

const RECIPES = [...readFileSync(join(ROOT, "docs/clients.md"), "utf8").matchAll(/```sh\n(.*?)```/gs)].map(([, text]) =>
  text.replaceAll("https://", "http://").replace(/(\w+)\.acme\.com/g, (_, name) => hosts[name]),
);
const recipe = (word) => RECIPES.find((text) => text.includes(word));

const apps = NAMES.map((name) => ({ url: urlOf(name), origin: origins[name] }));
await server.api("PUT", "orgs/acme", { idp: idp.settings, tokens: {}, apps });
const { token } = await makePersonalToken(new Browser(send), `${server.base}/orgs/acme`, idp, {
  apps: NAMES.map(urlOf),
});

const PATH = `${join(import.meta.dirname, "node_modules/.bin")}:${process.env.PATH}`;

/** Runs commands in a home folder of their own, with none of this machine's settings. */
async function shell(home, script, TOKEN = token) {
  const HOME = join(folder, home);
  mkdirSync(join(HOME, ".config/containers"), { recursive: true });
  save(`${home}/.config/containers/registries.conf`, `[[registry]]\nlocation="${hosts.registry}"\ninsecure=true`);
  const env = {
    PATH,
    HOME,
    TOKEN,
    GIT_CONFIG_NOSYSTEM: "1",
    GIT_TERMINAL_PROMPT: "0",
    REGISTRY_AUTH_FILE: join(HOME, "auth.json"),
    npm_config_registry: urlOf("npm"),
    npm_config_audit: "false",
    npm_config_update_notifier: "false",
    RCLONE_RETRIES: "1",
    RCLONE_LOW_LEVEL_RETRIES: "2",
  };
  return (await promisify(execFile)("bash", ["--norc", "-euo", "pipefail", "-c", script], { cwd: HOME, env })).stdout;
}
const content = randomBytes(2 * 1024 * 1024);
const large = save("large.bin", content);
const holdsContent = (path) => readFileSync(join(folder, path)).equals(content);
const damaged = token.slice(0, -1);

mkdirSync(join(folder, "dav"));
save(
  "config.yaml",
  `storage: ./packages\nlisten: ${origins.npm}\nweb: { enable: false }\npackages: { "**": { access: $all, publish: $all } }`,
);
const registryConfig = save(
  "registry.yaml",
  `version: 0.1\nstorage: { filesystem: { rootdirectory: ./images } }\nhttp: { addr: "${new URL(origins.registry).host}" }`,
);
const [, , dav] = await Promise.all([
  startProgram("bash", ["-c", `exec env ${recipe("VERDACCIO")}`], { url: origins.npm, cwd: folder, env: { PATH } }),
  startProgram("docker-registry", ["serve", registryConfig], { url: origins.registry, cwd: folder }),
  startProgram("rclone", ["serve", "webdav", "dav", "-v", "--config=", "--addr", new URL(origins.files).host], {
    url: origins.files,
    cwd: folder,
  }),
]);

test("curl shows why a token is refused", async () => {
  expect(await shell("curl", recipe("curl"), damaged)).toMatch(/no personal token of this tenant/);
});

test("git-lfs pushes and clones, though the server gives transfers an Authorization of their own", async () => {
  await gitServer.createRepository("project");
  const clone = `git lfs install --skip-repo\n${recipe("extraHeader")}`;
  await expect(shell("git-refused", clone, damaged)).rejects.toThrow();
  await shell(
    "git-author",
    `${clone}cd project; git lfs track "*.bin"; cp ${large} .; git add .
    git -c user.name=Test -c user.email=test@example.com commit -m Add; git push origin HEAD:main`,
  );
  await shell("git-reader", clone);
  expect(holdsContent("git-reader/project/large.bin")).toBe(true);
  const transfers = gitServer.requests.filter(({ url }) => url.startsWith("/lfs/"));
  expect(transfers.map(({ method, headers }) => [method, headers["x-forwarded-user"]])).toEqual([
    ["PUT", "mona"],
    ["GET", "mona"],
  ]);
  expect(JSON.stringify(gitServer.requests)).not.toContain(token);
});

test("npm publishes to Verdaccio and installs from it, and the lockfile names the gateway", async () => {
  const manifest = JSON.stringify({ name: "@acme/data", version: "1.0.0" });
  await shell(
    "npm-author",
    `${recipe("_authToken")}mkdir data; cd data; cp ${large} .; echo '${manifest}' > package.json; npm publish`,
  );
  const install = `${recipe("_authToken")}mkdir app; cd app; echo {} > package.json; npm install @acme/data`;
  await expect(shell("npm-refused", install, damaged)).rejects.toThrow("E401");
  await shell("npm-reader", install);
  expect(holdsContent("npm-reader/app/node_modules/@acme/data/large.bin")).toBe(true);
  const { packages } = JSON.parse(readFileSync(join(folder, "npm-reader/app/package-lock.json"), "utf8"));
  expect(packages["node_modules/@acme/data"].resolved).toBe(`${urlOf("npm")}/@acme/data/-/data-1.0.0.tgz`);
});

test("skopeo logs in to a registry, pushes an image and pulls it", async () => {
  await expect(shell("skopeo-refused", recipe("skopeo"), damaged)).rejects.toThrow(/invalid username\/password/);
  await shell(
    "skopeo",
    `tar -cf layer.tar -C .. large.bin; skopeo copy tarball:layer.tar docker-archive:app.tar
    ${recipe("skopeo")}tar -xf "pulled/blobs/sha256/$(ls -S pulled/blobs/sha256 | sed -n 1p)"`,
  );
  expect(holdsContent("skopeo/large.bin")).toBe(true);
});

test("rclone uploads by WebDAV, and renames on the server", async () => {
  const script = `cp ${large} report.txt\n${recipe("rclone")}`;
  await expect(shell("rclone-refused", script, damaged)).rejects.toThrow("401");
  await shell("rclone", script);
  expect([holdsContent("dav/archive/report.txt"), existsSync(join(folder, "dav/report.txt"))]).toEqual([true, false]);
  await expect.poll(dav.output).toContain("MOVE");
});
