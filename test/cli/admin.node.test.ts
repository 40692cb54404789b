import { execFile } from "node:child_process";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll, expect, test } from "vitest";
import { freePort, listen } from "../../src/demo/server.ts";
import { Browser } from "../support/browser.ts";
import { VARIABLES } from "../support/deployment.ts";
import { createIdp } from "../support/idp.ts";
import { idpMetadata, keyDescriptor } from "../support/metadata.ts";
import { send, startServer } from "../support/server.ts";
import { scratchFolder } from "../support/tools.ts";

const { save, folder } = scratchFolder();
const [server, idp, origin] = await Promise.all([
  startServer(),
  createIdp(),
  listen(async () => ({ body: "open to all" })),
]);
afterAll(() => Promise.all([server.stop(), origin.server.close()]));

const MAIN = fileURLToPath(new URL("../../src/cli/main.ts", import.meta.url));

function samlgate(line, variables = {}) {
  const { NODE_COMPILE_CACHE } = process.env;
  const env = { NODE_COMPILE_CACHE, SAMLGATE_URL: server.base, ADMIN_TOKEN: VARIABLES.ADMIN_TOKEN, ...variables };
  return new Promise((resolve) =>
    execFile(process.execPath, [MAIN, ...line.split(" ")], { env, cwd: folder }, (error, stdout, stderr) =>
      resolve({ status: error?.code ?? 0, stdout, stderr }),
    ),
  );
}
const asJson = async (line) => JSON.parse((await samlgate(`${line} --json`)).stdout);

test("export followed by apply restores a tenant's settings", async () => {
  const metadataXml = idpMetadata(idp.entityId, keyDescriptor(idp.certificate))
    .replace("<IDPSSODescriptor", '<IDPSSODescriptor WantAuthnRequestsSigned="true"')
    .replaceAll("HTTP-Redirect", "SOAP");
  const apps = [{ url: server.at("wiki"), origin: origin.url, allow: { groups: ["é, b"] }, publicPaths: ["/é"] }];
  save(
    "acme.json",
    Buffer.from(
      `\uFEFF${JSON.stringify({ name: "Acme", idp: { metadataXml }, subdomain: true, managedUsers: {}, apps, unsolicited: "restart" })}`,
      "utf16le",
    ),
  );
  expect((await samlgate("tenants apply enterprises/acme acme.json")).stdout).toContain(
    `${server.at("acme")}/enterprises/acme/saml/consume`,
  );
  const exported = (await samlgate("tenants export enterprises/acme")).stdout;
  expect(JSON.parse(exported)).toMatchObject({
    name: "Acme",
    idp: { ssoBinding: "post", wantAuthnRequestsSigned: true },
    unsolicited: "restart",
  });

  expect((await samlgate("tenants delete enterprises/acme")).status).toBe(2);
  expect((await samlgate("tenants list")).stdout).toMatch(/enterprises\/acme +Acme +never/);
  await samlgate("tenants delete enterprises/acme --yes");
  expect([await asJson("tenants list"), (await samlgate("tenants show enterprises/acme")).status]).toEqual([[], 1]);
  expect((await samlgate("tenants list --shelved")).stdout).toMatch(/enterprises\/acme +Acme +20/);
  expect((await samlgate("tenants undelete enterprises/acme")).stdout).toMatch(/^Undeleted.*Warning: .*undeleted on/s);
  await samlgate("tenants dismiss-restored enterprises/acme");
  expect((await samlgate("tenants show enterprises/acme")).stdout).not.toContain("undeleted on");
  expect((await samlgate("tenants backups enterprises/acme")).stdout).toMatch(/^ID .*\n[0-9a-f]{16} .* present\n/);
  expect((await samlgate("tenants delete enterprises/acme --purge")).status).toBe(2);
  await samlgate("tenants delete enterprises/acme --purge --yes");
  expect([await asJson("tenants list --shelved"), await asJson("tenants backups enterprises/acme")]).toEqual([[], []]);
  save("exported.json", exported);
  await samlgate("tenants apply enterprises/acme exported.json");
  expect((await samlgate("tenants export enterprises/acme")).stdout).toBe(exported);
});

test("members are listed, shown and revoked, and the audit log explains a refusal, with no text driving the terminal", async () => {
  await server.api("PUT", "orgs/widgets", { idp: idp.settings });
  const url = `${server.base}/orgs/widgets`;
  const browsers = [new Browser(send), new Browser(send), new Browser(send)];
  const facts = { nameId: "mona\u009B2J\nforged", attributes: { emails: "mona@example.com" } };
  for (const [index, browser] of browsers.entries()) await browser.signIn(url, idp, index < 2 ? facts : {});
  const statuses = () => Promise.all(browsers.map(async (browser) => (await browser.open(url)).status));

  expect((await samlgate("members orgs/widgets")).stdout).toContain("mona\\u009b2J\\u000aforged");
  const [{ id, nameId }, ...others] = await asJson("members orgs/widgets --email MONA@example.com");
  expect([nameId, others]).toEqual([facts.nameId, []]);
  const [, session] = /^(\w{32}) /m.exec((await samlgate(`members orgs/widgets ${id}`)).stdout);
  for (const [line, expected] of [
    [`${id} ${session}`, [200, 302, 200]],
    [id, [302, 302, 200]],
    ["--all", [302, 302, 302]],
  ]) {
    expect([(await samlgate(`revoke orgs/widgets ${line}`)).status, await statuses()]).toEqual([0, expected]);
  }

  const { text } = await new Browser(send).arrive(url, idp, { ...facts, audience: "urn:other" });
  const { stdout } = await samlgate(`audit orgs/widgets --reference ${/id="reference">([^<]+)/.exec(text)[1]}`);
  expect(stdout).toMatch(/refusal \(audience\).*expected +"http.*received +"urn:other".*fix +At the IdP/s);
  expect(stdout).toMatch(/^ +NameID +mona\\u009b2J\\u000aforged$/m);
  const lines = (await samlgate("audit orgs/widgets --json --type revocation --limit 2")).stdout.trimEnd().split("\n");
  expect(lines.map((line) => JSON.parse(line).code)).toEqual(["tenant", "member"]);
});

test.each([
  ["tenants", {}, 2, "apply [options] <TENANT> <FILE>"],
  ["tenants show acme", {}, 2, "orgs/SLUG"],
  ["revoke orgs/widgets", {}, 2, "--all"],
  ["revoke orgs/widgets ..", {}, 2, "is not an ID"],
  ["clients create orgs/x wiki --redirect-uri https://a.example.com --name --group=staff", {}, 2, "has no value"],
  ["tenants list --\u001B[2J\nforged", {}, 2, "--\\u001b[2J\\u000aforged"],
  ["tenants list", { ADMIN_TOKEN: "" }, 2, "ADMIN_TOKEN"],
  ["tenants list", { SAMLGATE_URL: "" }, 2, "SAMLGATE_URL"],
  ["tenants list --url http://gateway.invalid", {}, 2, "not an https URL"],
  ["tenants list", { ADMIN_TOKEN: "wrong" }, 1, "unauthenticated"],
  [`tenants apply orgs/x ${save("bad.json", '{"orign":1}')}`, {}, 1, "orign: Is not a known field"],
])("a mistake is named (%#)", async (line, variables, status, words) => {
  expect(await samlgate(line, variables)).toEqual({ status, stdout: "", stderr: expect.stringContaining(words) });
});

test("one member is merged into another", async () => {
  await server.api("PUT", "orgs/merging", { idp: idp.settings });
  for (const nameId of ["old", "new"]) await new Browser(send).signIn(`${server.base}/orgs/merging`, idp, { nameId });
  const [kept, merged] = await asJson("members orgs/merging");
  expect((await samlgate(`members orgs/merging --merge-into ${kept.id}`)).status).toBe(2);
  const { id, identities } = await asJson(`members orgs/merging ${merged.id} --merge-into ${kept.id}`);
  expect([id, identities.length, (await asJson("members orgs/merging")).length]).toEqual([kept.id, 1, 1]);
});

test("a member is restored, their name is released, and everyone's IDs are forgotten", async () => {
  await server.api("PUT", "orgs/settling", { idp: idp.settings });
  const attributes = { "urn:oasis:names:tc:SAML:attribute:subject-id": "one@example.com" };
  await new Browser(send).signIn(`${server.base}/orgs/settling`, idp, { nameId: "sam", attributes });
  const [{ id }] = await asJson("members orgs/settling");
  await server.api("POST", `orgs/settling/members/${id}/suspend`);
  for (const wrong of ["--restore", `${id} --forget-ids`, `${id} --restore --release-name`]) {
    expect((await samlgate(`members orgs/settling ${wrong}`)).status).toBe(2);
  }
  for (const change of [`${id} --restore`, `${id} --restore sam`, `${id} --release-name sam`, "--forget-ids"])
    await asJson(`members orgs/settling ${change}`);
  expect(await asJson(`members orgs/settling ${id}`)).toMatchObject({ suspended: false, nameId: null, stableIds: [] });
});

test.each(["tenants", "members", "revoke", "audit", "doctor", "secrets"])("%s has --help", async (name) => {
  expect(await samlgate(`${name} --help`, { ADMIN_TOKEN: "" })).toMatchObject({
    status: 0,
    stdout: expect.stringContaining(`Usage: samlgate ${name}`),
  });
});

test("doctor passes a sound deployment, and names an open origin and a host that leads nowhere", async () => {
  const app = (url) => ({ idp: idp.settings, apps: [{ url, origin: origin.url }] });
  await server.api("PUT", "orgs/clinic", app(server.at("clinic")));
  const sound = await samlgate(`doctor ${server.base}`);
  expect(sound.stdout).toMatch(/^ok +console: /m);
  expect(sound.stdout).toMatch(/^ok +orgs\/clinic: clinic\.localhost/m);
  expect(sound.stdout).toMatch(/^warning +orgs\/clinic: The origin .* no token/m);
  expect(sound.status).toBe(0);

  await server.api("PUT", "orgs/clinic", app(`http://clinic.localhost:${await freePort(0)}`));
  const { healthy, findings } = await asJson(`doctor ${server.base}`);
  expect([healthy, findings.filter(({ result }) => result === "problem")]).toMatchObject([
    false,
    [{ subject: "orgs/clinic", message: expect.stringContaining("DNS") }],
  ]);
});

test("doctor says what is wrong with the deployment itself", async () => {
  const closed = await startServer({ variables: { MASTER_KEY: "short" } });
  for (const [url, words] of [
    [closed.base, "MASTER_KEY is too short"],
    [`http://127.0.0.1:${server.port}`, "not its BASE_URL"],
    [origin.url, "not as samlgate does"],
    [`http://127.0.0.1:${await freePort(0)}`, "cannot be reached"],
  ]) {
    expect(await samlgate(`doctor ${url}`)).toMatchObject({ status: 1, stdout: expect.stringContaining(words) });
  }
  await closed.stop();
});

test("secrets writes a private file once, and prints neither secret", async () => {
  const { stdout } = await samlgate("secrets");
  const written = readFileSync(join(folder, "secrets.env"), "utf8");
  expect(written).toMatch(/^ADMIN_TOKEN=\w{48}\nMASTER_KEY=\w{64}\n$/);
  expect([/\w{32}/.test(stdout), statSync(join(folder, "secrets.env")).mode & 0o077]).toEqual([false, 0]);
  expect([(await samlgate("secrets")).status, readFileSync(join(folder, "secrets.env"), "utf8")]).toEqual([2, written]);
});

test("apply warns before it ends sessions, and can be a dry run or tied to a revision", async () => {
  await server.api("PUT", "orgs/moving", { idp: idp.settings });
  const { revision } = (await asJson("tenants show orgs/moving")).status;
  save("moved.json", JSON.stringify({ idp: { ...idp.settings, entityId: "urn:successor" } }));
  const apply = (flags) => samlgate(`tenants apply orgs/moving moved.json ${flags}`);
  expect((await apply("--dry-run")).stdout).toMatch(/would change idp.*ends every session/s);
  expect(await apply(`--revision ${revision}`)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("ends every session"),
  });
  expect(await apply(`--revision ${revision}`)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("(stale)"),
  });
});

test("apply prints the SCIM URL only while SCIM is on, and says why a fragment of the settings is refused", async () => {
  const apply = (settings) => samlgate(`tenants apply orgs/synced ${save("synced.json", JSON.stringify(settings))}`);
  expect(await apply({ idp: idp.settings })).toMatchObject({ status: 0, stdout: expect.not.stringContaining("SCIM") });
  expect((await apply({ idp: idp.settings, scim: {} })).stdout).toContain(
    `SCIM URL      ${server.base}/scim/v2/organizations/synced`,
  );
  expect(await apply({ tokens: {} })).toMatchObject({ status: 1, stderr: expect.stringContaining("replace all") });
});

test("a set-up link is made, listed and revoked, and the audit log says by whom", async () => {
  await server.api("PUT", "orgs/customer", {});
  const { stdout } = await samlgate("setup-links create orgs/customer --days 2");
  expect(stdout).toMatch(new RegExp(`^${server.at("console")}/setup/#\\S+\n$`));
  const [{ id, state }] = await asJson("setup-links list orgs/customer");
  expect([state, (await samlgate(`setup-links revoke orgs/customer ${id}`)).status]).toEqual(["open", 0]);
  expect((await samlgate("audit orgs/customer --actor operator --limit 1")).stdout).toMatch(
    /was revoked.*by +operator/s,
  );
});

test("a tenant's admin token works in the command, within its scope", async () => {
  await server.api("PUT", "orgs/scoped", { idp: idp.settings });
  const { id, token } = await server.api("POST", "orgs/scoped/tokens", {
    kind: "admin",
    name: "Theirs",
    scopes: ["members"],
  });
  const theirs = (line) => samlgate(line, { SAMLGATE_ADMIN_TOKEN: token });
  const [revoked, deleted] = [
    await theirs("revoke orgs/scoped --all"),
    await theirs("tenants delete orgs/scoped --yes"),
  ];
  expect([revoked.status, deleted.stderr]).toEqual([0, expect.stringContaining("Only the operator")]);
  expect(await asJson(`audit orgs/scoped --actor token:${id}`)).toMatchObject({ type: "revocation" });
});

test("a service token is made, used, listed and revoked", async () => {
  const url = `${server.base}/orgs/jobs`;
  await server.api("PUT", "orgs/jobs", { idp: idp.settings, origin: origin.url, tokens: {} });
  const made = await samlgate(`tokens create orgs/jobs --name Backups --app ${url} --days 7`);
  expect(made.stdout).toMatch(/^sgs_\w+\n$/);
  const use = async () => (await send(url, { headers: { Authorization: `Bearer ${made.stdout.trim()}` } })).status;
  expect(await use()).toBe(200);
  const [, id] = /^(\w+) +service +Backups/m.exec((await samlgate("tokens list orgs/jobs")).stdout);
  const misuses = [`revoke orgs/jobs ${made.stdout.trim()}`, "create orgs/jobs --name A"];
  for (const misuse of misuses) expect((await samlgate(`tokens ${misuse}`)).status).toBe(2);
  expect([(await samlgate(`tokens revoke orgs/jobs ${id}`)).status, await use()]).toEqual([0, 401]);
});
