/** `samlgate setup` and `samlgate deploy` with the real wrangler, which uploads to a stand-in for Cloudflare. */
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { expect, test } from "vitest";
import { startProject, TEMPLATE } from "../support/project.ts";

const done = (words = "") => ({ status: 0, output: expect.stringContaining(words) });
const stopped = (status, words) => ({ status, output: expect.stringContaining(words) });
const withBaseUrl = (url) => TEMPLATE.replace('BASE_URL = ""', `BASE_URL = "${url}"`);

test("one command deploys an app's host with new secrets, and no later deploy drops a route unasked", async () => {
  const { shell, read, folder, cloudflare } = await startProject();
  const first = await shell("CLOUDFLARE_ACCOUNT_ID= ADMIN_TOKEN=exported samlgate setup --base-url app.example.com");
  expect(first).toEqual(done("samlgate console"));
  expect(cloudflare.state).toMatchObject({ routes: ["app.example.com/*"], workersDev: false });
  const secrets = parseEnv(read("secrets.env"));
  expect(["BASE_URL", "ADMIN_TOKEN", "MASTER_KEY"].map(cloudflare.value)).toEqual([
    "https://app.example.com",
    secrets.ADMIN_TOKEN,
    secrets.MASTER_KEY,
  ]);
  expect([first.output.includes(secrets.MASTER_KEY), statSync(join(folder, "secrets.env")).mode & 0o077]).toEqual([
    false,
    0,
  ]);
  expect(read("wrangler.toml")).toBe(TEMPLATE);
  expect((await shell("grep -r stand-in .home")).status).toBe(1);

  cloudflare.state.routes.push("wiki.example.com/*");
  expect(await shell("samlgate deploy")).toEqual(stopped(1, "The route wiki.example.com/* would be removed"));
  expect(await shell("samlgate deploy -c wrangler.toml")).toEqual(stopped(2, "would undo it"));
  cloudflare.state.down = /routes$/;
  expect(await shell("samlgate deploy --force")).toEqual(stopped(1, "cannot be read"));
  expect(cloudflare.state.uploads).toBe(1);
  cloudflare.state.down = null;
  expect(await shell("samlgate deploy --force")).toEqual(done());
  expect(cloudflare.state).toMatchObject({ routes: ["app.example.com/*"], uploads: 2 });
});

test("a first deploy needs a workers.dev subdomain, and one that failed can be run again", async () => {
  const { shell, cloudflare } = await startProject();
  const { state } = cloudflare;
  state.subdomain = null;
  expect(await shell("samlgate setup --base-url app.example.com")).toEqual(stopped(1, "no workers.dev subdomain"));
  expect(state.namespaces).toEqual([]);

  Object.assign(state, { subdomain: "example", down: /scripts\/NAME(\/versions)?$/ });
  expect((await shell("samlgate deploy")).status).toBe(1);
  expect(state).toMatchObject({ uploads: 0, namespaces: [{ title: "samlgate-published" }] });
  Object.assign(state, { down: null, keys: [{ name: "tenant:orgs/acme" }] });
  expect(await shell("samlgate deploy")).toEqual(stopped(1, "an earlier deployment's records"));
  state.keys = [];
  expect(await shell("samlgate deploy")).toEqual(done());
  expect(state.bindings).toContainEqual(expect.objectContaining({ name: "PUBLISHED", namespace_id: "namespace" }));

  state.zoneRoutes = [{ pattern: "app.example.com/api/*" }];
  expect(await shell("samlgate deploy")).toEqual(stopped(1, "app.example.com/api/* leads to no Worker"));

  // script gives wrangler a terminal, on which it asks before it replaces what was last changed through the API.
  Object.assign(state, { zoneRoutes: [], editedByApi: true });
  const declined = await shell(`export -f samlgate
    { for n in $(seq 600); do grep -qs "to continue" screen && break; sleep 0.2; done; printf n; } |
    SHELL=/bin/bash script -qefc "samlgate deploy" screen`);
  expect([declined, state.uploads]).toEqual([stopped(1, "wrangler stopped before it uploaded"), 1]);
});

test("a compatibility date that is too early stops a deploy", async () => {
  const { shell, save, cloudflare } = await startProject();
  const date = 'compatibility_date = "2026-08-03"';
  save("wrangler.toml", withBaseUrl("https://sso.example.com").replace(/compatibility_date = .*/, date));
  expect(await shell("samlgate deploy")).toEqual(stopped(2, "needs a compatibility_date of 2026-08-04"));
  expect(cloudflare.state.uploads).toBe(0);
});

test("a bare clone builds, but uploads nothing", async () => {
  const { shell, cloudflare } = await startProject();
  expect(await shell("samlgate deploy --dry-run")).toEqual(done("env.PUBLISHED"));
  expect(await shell("samlgate deploy")).toEqual(stopped(2, "BASE_URL is not set"));
  expect(await shell("CLOUDFLARE_API_TOKEN= samlgate setup --workers-dev")).toEqual(stopped(1, "wrangler login"));
  expect(cloudflare.state.uploads).toBe(0);
});

test("a deployment made by editing wrangler.toml works, and its secrets stay rotated as the manual does it", async () => {
  const { shell, save, read, cloudflare } = await startProject();
  save("wrangler.toml", withBaseUrl("https://samlgate.example.workers.dev"));
  const deploy = "samlgate deploy --secrets-file secrets.first.env";
  expect(await shell(`samlgate secrets && cp secrets.env secrets.first.env && ${deploy}`)).toEqual(done());
  expect(cloudflare.state.workersDev).toBe(true);

  const first = parseEnv(read("secrets.env"));
  const page = readFileSync(join(import.meta.dirname, "../../docs/rotate-secrets.md"), "utf8");
  const [token, key, finish] = [...page.matchAll(/```sh\n(.*?)```/gs)].map(([, script]) => script);
  const withoutTheKey = await shell(`mv secrets.env away; ${key}mv away secrets.env; rm secrets.next.env`);
  expect([withoutTheKey.status, cloudflare.value("MASTER_KEY")]).toEqual([0, first.MASTER_KEY]);
  expect([await shell(token), await shell(key), (await shell(key)).status]).toEqual([done(), done(), 1]);
  expect(cloudflare.value("MASTER_KEY_PREVIOUS")).toBe(first.MASTER_KEY);
  expect(await shell(finish)).toEqual(done());

  save("secrets.first.env", `${read("secrets.first.env")}MASTER_KEY_PREVIOUS=${first.MASTER_KEY}\nOTHER=added\n`);
  expect(await shell(deploy)).toEqual(done("the Worker keeps its own"));
  const { ADMIN_TOKEN, MASTER_KEY } = parseEnv(read("secrets.env"));
  expect(new Set([ADMIN_TOKEN, MASTER_KEY, first.ADMIN_TOKEN, first.MASTER_KEY]).size).toBe(4);
  expect(["ADMIN_TOKEN", "MASTER_KEY", "MASTER_KEY_PREVIOUS", "OTHER"].map(cloudflare.value)).toEqual([
    ADMIN_TOKEN,
    MASTER_KEY,
    undefined,
    "added",
  ]);
});

test("wrangler.production.toml stops a deploy, the advised step keeps all of it, and setup keeps later edits", async () => {
  const { shell, save, read, folder } = await startProject();
  const routes = 'routes = [{ pattern = "*.example.com/*", zone_name = "example.com" }]';
  save(
    "wrangler.production.toml",
    withBaseUrl("https://sso.example.com").replace("[vars]", `${routes}\n[vars]`).replace("3000", "9000"),
  );
  const step = "mv wrangler.production.toml wrangler.toml";
  for (const line of ["deploy", "deploy --dry-run -c wrangler.production.toml", "setup --base-url a.example.com"]) {
    expect(await shell(`samlgate ${line}`)).toEqual(stopped(2, step));
  }
  expect(existsSync(join(folder, "wrangler.jsonc"))).toBe(false);
  expect(await shell(`${step} && samlgate setup --no-deploy`)).toEqual(done());
  save("wrangler.toml", TEMPLATE);
  expect(await shell("samlgate deploy --dry-run")).toEqual(done("https://sso.example.com"));
  save("site/index.html", "Private");
  expect(await shell("samlgate setup --no-deploy --assets site --service WIKI=wiki --domain a.example.org")).toEqual(
    done(),
  );

  save("wrangler.jsonc", read("wrangler.jsonc").replace('"minify"', '// Ours.\n  "logpush": true,\n  "minify"'));
  expect(await shell("samlgate setup --no-deploy --admin-url console.example.com --remove a.example.org")).toEqual(
    done(),
  );
  const written = read("wrangler.jsonc");
  expect(written).toContain("// Ours.");
  expect(JSON.parse(written.replace(/^\s*\/\/.*/gm, ""))).toMatchObject({
    logpush: true,
    routes: [{ pattern: "*.example.com/*", zone_name: "example.com" }],
    vars: { BASE_URL: "https://sso.example.com", TENANT_DOMAIN: "", ADMIN_URL: "https://console.example.com" },
    ratelimits: [{ simple: { limit: 9000 } }, {}],
    services: [{ binding: "WIKI", service: "wiki" }],
    assets: { directory: "site", binding: "ASSETS", run_worker_first: true },
  });

  expect(await shell("samlgate setup --service TENANT=wiki")).toEqual(stopped(2, "wrangler refuses"));
  expect([read("wrangler.jsonc"), readdirSync(folder).filter((name) => name.includes("draft"))]).toEqual([written, []]);

  save("wrangler.production.toml", TEMPLATE);
  expect(await shell("samlgate deploy")).toEqual(stopped(2, "wrangler.jsonc is the production configuration"));
});

test("origin-secret uploads the secret that it prints, never replaces it, and a deploy keeps it", async () => {
  const { shell, cloudflare } = await startProject();
  expect(await shell("samlgate origin-secret ORIGIN_WIKI")).toEqual(stopped(1, "is not deployed"));
  await shell("samlgate setup --base-url app.example.com");
  const made = await shell("samlgate origin-secret ORIGIN_WIKI");
  const value = cloudflare.value("ORIGIN_WIKI");
  expect(made).toEqual(done(`if ($http_x_origin_key != "${value}")`));
  expect((await shell(`grep -r ${value} .`)).status).toBe(1);
  expect(await shell("samlgate origin-secret ORIGIN_WIKI")).toEqual(stopped(1, "under another name"));
  expect(await shell("samlgate deploy")).toEqual(done());
  expect(cloudflare.value("ORIGIN_WIKI")).toBe(value);
});
