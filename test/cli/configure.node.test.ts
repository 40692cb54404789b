/** The decisions of `samlgate setup` and `samlgate deploy`, apart from wrangler and the network. */
import { expect, test } from "vitest";
import { applyChoices } from "../../src/cli/deploy/choices.ts";
import { DeployArguments } from "../../src/cli/deploy/command.ts";
import { changedKeys, readTemplate, upgraded } from "../../src/cli/deploy/config.ts";
import { hazardsOf, rivalRoutes, routedHosts } from "../../src/cli/deploy/hazards.ts";
import { secretsToUpload } from "../../src/cli/deploy/secrets.ts";
import { scratchFolder } from "../support/tools.ts";

const template = readTemplate();
const deployed = applyChoices(template, { baseUrl: "app.example.com", service: ["WIKI=wiki"] });
const domain = (pattern) => ({ pattern, custom_domain: true });

test.each([
  [{ baseUrl: " HTTPS://App.Example.com/ " }, { routes: ["app.example.com/*"], workers_dev: false }],
  [{ baseUrl: "sso.example.com", domain: ["sso.example.com"] }, { routes: [domain("sso.example.com")] }],
  [{ baseUrl: "gate.me.workers.dev" }, { name: "gate", routes: undefined, workers_dev: true }],
  [
    { baseUrl: "samlgate.me.workers.dev", route: ["wiki.example.com"] },
    { routes: ["wiki.example.com/*"], workers_dev: true },
  ],
  [
    { baseUrl: "sso.example.com", tenantDomain: "Example.com", adminUrl: "console.example.com" },
    { routes: ["*.example.com/*"], vars: { TENANT_DOMAIN: "example.com", ADMIN_URL: "https://console.example.com" } },
  ],
  [{ baseUrl: "example.com", tenantDomain: "example.com" }, { routes: ["*.example.com/*", "example.com/*"] }],
  [
    { baseUrl: "sso.example.com", route: ["*/*"], zone: "example.com" },
    { routes: [{ pattern: "*/*", zone_name: "example.com" }] },
  ],
])("every host is led to the Worker, and doing it again changes nothing: %j", (choices, expected) => {
  const config = applyChoices(template, choices);
  expect(config).toMatchObject(expected);
  expect([applyChoices(config, choices), applyChoices(config, {})]).toEqual([config, config]);
});

test("a new BASE_URL keeps the old host's route, so that its app stays closed", () => {
  expect(applyChoices(deployed, { baseUrl: "sso.example.com" }).routes).toEqual([
    "app.example.com/*",
    "sso.example.com/*",
  ]);
});

test.each([
  [{ baseUrl: "" }, "Say where"],
  ...["http://a.example.com", "a.example.com/app", "a.example.com:8443", "192.0.2.1", "a.localhost", "app"].map(
    (url) => [{ baseUrl: url }, "public https host"],
  ),
  [{ route: ["wiki.example.com/private/*"] }, "no port or path"],
  [{ route: ["*/*"] }, "--zone"],
  [{ domain: ["*.example.com"] }, "A Custom Domain must"],
  [{ adminUrl: "app.example.com" }, "host of its own"],
  [{ adminUrl: "console.me.workers.dev" }, "your own domain"],
  [{ name: "other" }, "with no tenants"],
  [{ baseUrl: "other.me.workers.dev" }, "with no tenants"],
  [{ remove: ["app.example.com"] }, "BASE_URL needs a route"],
  [{ remove: ["NOTHING"] }, "to remove"],
  [{ service: ["wiki"] }, "BINDING=WORKER"],
  [{ service: ["MASTER_KEY=wiki"] }, "secret's name"],
  [{ assets: "." }, "its secrets"],
  [{ assets: ".." }, "its secrets"],
  [{ assets: "package.json" }, "not a folder"],
  [{ accountId: "../x" }, "not an account ID"],
])("a choice that cannot work is refused: %j", (choices, words) => {
  expect(() => applyChoices(deployed, choices)).toThrow(words);
});

test("an upgrade adds what a release needs, and changes nothing that the operator set", () => {
  const older = {
    ...deployed,
    compatibility_date: "2020-01-01",
    ratelimits: [{ ...deployed.ratelimits[0], simple: { limit: 9, period: 60 } }],
    migrations: [{ tag: "v1", new_sqlite_classes: ["Counter"] }],
  };
  expect(upgraded(older, template)).toMatchObject({
    compatibility_date: template.compatibility_date,
    ratelimits: [older.ratelimits[0], ...template.ratelimits.slice(1)],
    migrations: [
      older.migrations[0],
      { ...template.migrations[0], tag: "samlgate-v1" },
      ...template.migrations.slice(1),
    ],
  });
  expect(upgraded({ ...older, main: "worker.ts" }, template).compatibility_date).toBe("2020-01-01");
  expect(changedKeys(deployed, upgraded(deployed, template))).toEqual([]);
});

const live = {
  bindings: [
    { name: "TENANT", type: "durable_object_namespace" },
    { name: "BASE_URL", type: "plain_text", text: "https://app.example.com/" },
    { name: "WIKI", type: "service" },
  ],
  routes: ["app.example.com/*"],
  customDomains: ["kept.example.com"],
};

test.each([
  [{}, "", null],
  [{ routes: undefined }, "", null],
  [{}, "--route=other.example.com/*", "The route app.example.com/* would be removed"],
  [{}, "--domains new.example.com", "The Custom Domain kept.example.com would be removed"],
  [{}, "--var A:1 BASE_URL:https://other.example.com", "BASE_URL would change"],
  [{ services: [] }, "", "The binding WIKI"],
  [{}, "--assets site", "served to anyone"],
  [{ assets: { run_worker_first: ["/private/*"] } }, "", "served to anyone"],
  [{ cache: { enabled: true } }, "", "cache"],
])("a deploy stops for what it would undo or expose, and only for that: %j %s", (change, line, words) => {
  const config = new DeployArguments(line.split(" ")).applyTo({ ...deployed, ...change });
  expect(hazardsOf(config, live)).toEqual(words ? [expect.stringContaining(words)] : []);
});

test("a route that names https leaves http open, so it covers no host", () => {
  const half = { ...deployed, routes: ["https://app.example.com/*"] };
  expect(hazardsOf(half, null)).toEqual([expect.stringContaining("leaves plain http open")]);
  const mended = applyChoices(half, {});
  expect([mended.routes, hazardsOf(mended, null)]).toEqual([["https://app.example.com/*", "app.example.com/*"], []]);
  expect(hazardsOf(deployed, { ...live, routes: half.routes })).toEqual([]);
});

test.each([
  "a.example.org/*",
  "*.example.org/*",
  "a.example.org/api/*",
  "https://a.example.org/*",
  "*example.org/*",
  "*/*",
])("the advice for keeping the route %s keeps it", (pattern) => {
  const before = { ...live, routes: [pattern] };
  const [hazard] = hazardsOf(deployed, before);
  const advised = /--route '(.*)'/.exec(hazard)?.[1];
  if (!advised) expect(hazard).toContain('adding it to "routes"');
  else expect(hazardsOf(applyChoices(deployed, { route: [advised] }), before)).toEqual([]);
});

test.each([
  ["app.example.com/*", "app.example.com/api/*", true],
  ["app.example.com/*", "http://app.example.com/*", true],
  ["app.example.com/*", "*.example.com/images/*", true],
  ["*.example.com/*", "app.example.com/*", true],
  ["*.example.com/*", "wiki.example.com/api/*", true],
  ["*.example.com/*", "www.example.com/*", false],
  ["app.example.com/*", "*.example.com/*", false],
  ["app.example.com/*", "www.example.com/api/*", false],
])("beside our route %s, another Worker's %s takes our requests: %s", (ours, pattern, wins) => {
  const config = { ...deployed, routes: [ours] };
  const rivals = (script) => routedHosts(config).flatMap((host) => rivalRoutes(config, host, [{ pattern, script }]));
  expect([rivals("other").length > 0, rivals(null).length > 0, rivals(config.name)]).toEqual([wins, wins, []]);
});

test("a deploy stops before it replaces some other Worker of the same name", () => {
  expect(hazardsOf(deployed, { ...live, bindings: [] })).toEqual([expect.stringContaining("is not samlgate")]);
});

test("only a sure dry run skips the checks, and wrangler gets every word that is not ours", () => {
  const lines = ["--dry-run", "--dryRun=true", "--dry-run false", "--dry-run=0", "--dry-run --no-dry-run", ""];
  expect(lines.filter((line) => new DeployArguments(line.split(" ")).has("dry-run"))).toEqual(lines.slice(0, 2));
  const flags = new DeployArguments(["--force", "--secretsFile=a", "-c", "b", "entry.ts", "--message", "two words"]);
  expect(flags.without(["force"], ["config", "secrets-file"])).toEqual(["entry.ts", "--message", "two words"]);
});

const { save } = scratchFolder();
const secrets = { ADMIN_TOKEN: "a".repeat(32), MASTER_KEY: "m".repeat(32) };
const dotenv = `ADMIN_TOKEN="${secrets.ADMIN_TOKEN}"\r\nexport MASTER_KEY=${secrets.MASTER_KEY}\r\n`;

test.each([dotenv, Buffer.from(`\uFEFF${dotenv}`, "utf16le"), JSON.stringify(secrets)])(
  "a secrets file is read as people save it (%#)",
  async (content) => expect(await secretsToUpload(null, save("secrets", content))).toEqual(secrets),
);

test("no deploy goes ahead with a weak secret, or makes up one for a Worker that has tenants", async () => {
  await expect(secretsToUpload(null, save("weak", dotenv.replace("mm", "")))).rejects.toThrow("needs MASTER_KEY");
  await expect(secretsToUpload(null, save("broken", '{"MASTER_KEY": hidden}'))).rejects.toThrow(/^(?!.*hidden).*JSON/);
  await expect(secretsToUpload(live)).rejects.toThrow("--secrets-file");
});
