import { expect, test } from "vitest";
import { api, createTenant, idp, newBrowser, ORIGIN, send, sendWith, unique } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import { holdingFetch, METADATA_URL, metadataOf, publish } from "../support/metadata-server.ts";
import { intercepted } from "../support/objects.ts";
import { read } from "../support/tenants.ts";

const next = await createIdp();
const linked = { idp: { metadataUrl: METADATA_URL } };
const withHeaders = (headers) => (url, init) => send(url, { ...init, headers: { ...init.headers, ...headers } });
const trusted = async (tenant) => (await read(tenant)).status.idpCertificates.map(({ pem }) => pem);

test("the revision is the ETag, and every write to a tenant is refused when it is stale", async () => {
  const tenant = await createTenant();
  await tenant.signedIn();
  const old = (await api("GET", tenant.key)).headers.get("ETag");
  const { status } = await tenant.save({ name: "Newer" });
  const { paths } = (await api("GET", "openapi.json")).body;
  const writes = Object.entries(paths)
    .filter(([path]) => path.includes("orgs/{slug}"))
    .flatMap(([path, methods]) => Object.entries(methods).map(([method, described]) => [method, path, described]))
    .filter(([method]) => method !== "get");
  expect(writes.length).toBeGreaterThan(10);
  for (const [method, path, { parameters, responses }] of writes) {
    const target = path.replace("/api/v1/orgs/{slug}", tenant.key).replace(/{\w+}/g, "none");
    const body = path.endsWith("/keys") ? { use: "saml" } : {};
    const answer = await api(method.toUpperCase(), target, body, withHeaders({ "If-Match": old }));
    expect([path, answer.status, answer.body.code]).toEqual([path, 412, "stale"]);
    expect([parameters.some(({ name }) => name === "If-Match"), 412 in responses]).toEqual([true, true]);
  }
  expect((await api("GET", tenant.key)).headers.get("ETag")).toBe(`"${status.revision}"`);
});

test.each([
  [{ "If-Match": '"REVISION"' }, 200],
  [{ "If-Match": '"1", W/"REVISION"' }, 200],
  [{ "If-Match": "REVISION" }, 200],
  [{ "If-Match": "*" }, 200],
  [{ "If-Match": '"other"' }, 412],
  [{ "If-Match": "yesterday" }, 400],
  [{ "If-None-Match": "*" }, 412],
  [{ "If-None-Match": '"REVISION"' }, 412],
  [{ "If-None-Match": '"1"' }, 200],
])("a PUT with %j gives %i", async (headers, expected) => {
  const tenant = await createTenant();
  const filled = JSON.parse(JSON.stringify(headers).replace("REVISION", (await read(tenant)).status.revision));
  const { status } = await api("PUT", tenant.key, { idp: idp.settings, name: "Saved" }, withHeaders(filled));
  expect([status, (await read(tenant)).name]).toEqual([expected, expected === 200 ? "Saved" : undefined]);
});

test("of writes that race from one revision, exactly one is saved, and the others keep no host", async () => {
  const key = `orgs/${unique()}`;
  const put = (headers, body = {}) => api("PUT", key, body, withHeaders(headers));
  expect((await put({ "If-Match": "*" })).status).toBe(412);
  const created = await Promise.all([1, 2, 3].map(() => put({ "If-None-Match": "*" })));
  expect(created.map(({ status }) => status).sort()).toEqual([201, 412, 412]);

  const etag = (await api("GET", key)).headers.get("ETag");
  const bodies = [1, 2, 3].map(() => ({ apps: [{ url: `https://${unique()}.example.net`, origin: ORIGIN }] }));
  const statuses = (await Promise.all(bodies.map((body) => put({ "If-Match": etag }, body)))).map(
    ({ status }) => status,
  );
  expect(statuses.toSorted()).toEqual([200, 412, 412]);
  expect((await api("GET", key)).body.apps).toEqual(bodies[statuses.indexOf(200)].apps);
  expect((await api("PUT", `orgs/${unique()}`, bodies[statuses.indexOf(412)])).status).toBe(201);
});

test("a save that keeps the IdP does not bring back the certificate that a refresh has just withdrawn", async () => {
  publish(idp);
  const tenant = await createTenant(linked);
  const exported = await read(tenant);
  publish(next);
  const overtaken = intercepted((_step, call) => tenant.api("POST", "idp/refresh").then(call), ["REGISTRY"]);
  await api("PUT", tenant.key, { ...exported, name: "Saved" }, sendWith(overtaken));
  expect([(await read(tenant)).name, await trusted(tenant)]).toEqual(["Saved", [next.certificate]]);
});

test("nor does a save whose own fetch was overtaken", async () => {
  publish(idp);
  const tenant = await createTenant(linked);
  const finish = await holdingFetch(idp, () => tenant.save({ name: "Saved" }));
  publish(next);
  await tenant.api("POST", "idp/refresh");
  expect([(await finish()).name, await trusted(tenant)]).toEqual(["Saved", [next.certificate]]);
});

test("a slow refresh holds up no save, and undoes none", async () => {
  publish(idp);
  const [tenant, other] = [await createTenant(linked), await createTenant()];
  const exported = await read(tenant);
  let finish = await holdingFetch(next, () => tenant.api("POST", "idp/refresh"));
  await Promise.all([api("PUT", tenant.key, { ...exported, name: "Saved" }), other.save()]);
  expect([(await finish()).body.name, await trusted(tenant)]).toEqual(["Saved", [next.certificate]]);

  finish = await holdingFetch(next, () => tenant.api("POST", "idp/refresh"));
  await tenant.save({ idp: idp.settings });
  expect([(await finish()).body.idp, await trusted(tenant)]).toEqual([idp.settings, [idp.certificate]]);
});

test("a failed refresh stops warning once a save has read the metadata", async () => {
  publish(idp);
  const tenant = await createTenant(linked);
  publish(null);
  await tenant.api("POST", "idp/refresh");
  expect((await read(tenant)).warnings).toMatchObject([{ code: "metadata_refresh_failed" }]);
  publish(idp);
  expect((await tenant.save()).warnings).toEqual([]);
});

test("applying an unchanged export is logged as no change", async () => {
  const tenant = await createTenant({ idp: { metadataXml: metadataOf(idp, next) }, allow: { groups: ["a"] } });
  const exported = await read(tenant);
  exported.idp.certificates.reverse();
  await api("PUT", tenant.key, exported);
  expect(await tenant.events("code=changed")).toEqual([]);
});

test("an organization can begin with no IdP, but a file that leaves out the one in use is refused", async () => {
  const tenant = await createTenant({ idp: undefined });
  const exported = await read(tenant);
  expect((await api("PUT", tenant.key, exported)).body.warnings).toMatchObject([{ code: "no_idp" }]);
  expect(await newBrowser().status(exported.serviceProvider.metadataUrl)).toBe(200);
  await tenant.save({ idp: idp.settings });
  expect((await api("PUT", tenant.key, exported)).body.errors).toMatchObject([{ field: "idp" }]);
});

test("an organization that signs in through its enterprise is sent there for its keys and metadata", async () => {
  const enterprise = await createTenant({}, "enterprises");
  const organization = await createTenant({ idp: undefined, enterprise: enterprise.slug });
  const [{ id }] = (await read(enterprise)).status.keys;
  for (const call of [
    ["POST", "keys", { use: "token" }],
    ["DELETE", `keys/${id}`],
    ["POST", "idp/refresh"],
  ]) {
    const { status, body } = await organization.api(...call);
    expect([status, body.detail]).toEqual([409, expect.stringContaining(enterprise.key)]);
  }
});

test.each([
  [31, 409],
  [30, 200],
])("a longer shortcode, with a name of %i characters in use, gives %i", async (length, expected) => {
  const tenant = await createTenant({ managedUsers: { shortcode: "abc" } });
  await tenant.signedIn({ nameId: "a".repeat(length) });
  const { status } = await api("PUT", tenant.key, { idp: idp.settings, managedUsers: { shortcode: "abcdefgh" } });
  expect(status).toBe(expected);
  expect((await tenant.member("a".repeat(length))).username.length).toBeLessThanOrEqual(39);
});
