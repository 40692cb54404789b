import { beforeAll, expect, test } from "vitest";
import { OPERATOR_ROUTES, TENANT_ROUTES } from "../../src/admin/console/console.tsx";
import { PORTAL_ROUTES } from "../../src/admin/portal/portal.tsx";
import { CONSOLE, operator } from "../support/console.ts";
import { adminToken, apiAs, apiWith, inConsole, inPortal } from "../support/customers.ts";
import { anotherIsolate, api, createTenant, idp, send, unique } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import { holdingFetch, METADATA_URL, publish } from "../support/metadata-server.ts";

const linked = { metadataUrl: METADATA_URL };

/** What each scope allows, written out apart from what the routes declare. All else must be refused. */
const READ_API = [
  "getTenant",
  "listMembers",
  "getMember",
  "reconcileLicenses",
  "checkAccess",
  "listEvents",
  "getScimStatus",
  "listScimGroups",
  "getScimGroup",
];
const API = {
  read: READ_API,
  members: [
    ...READ_API,
    "revokeMember",
    "suspendMember",
    "restoreMember",
    "releaseName",
    "unlinkMember",
    "endSession",
    "endAllSessions",
  ],
  idp: [...READ_API, "putIdp", "refreshMetadata", "createToken", "listTokens", "revokeToken"],
};

const VALUES = ["GET /setup/values", "GET /metadata.xml", "GET /certificate.pem"];
const READ_PAGES = [
  "GET ",
  ...VALUES,
  "GET /apps",
  "GET /access-check",
  "GET /members",
  "GET /members/:id",
  "GET /audit",
  "GET /scim",
  "GET /scim/groups",
  "GET /scim/groups/:id",
];
const SCIM_TOKENS = ["POST /scim/tokens", "POST /scim/tokens/:id/revoke"];
const IDP_STEPS = [
  "GET /setup/idp",
  "POST /setup/idp",
  "GET /setup/test",
  "POST /test",
  "GET /test/:id",
  "POST /live",
  "POST /discard",
];
const MEMBER_ACTIONS = [
  "revoke",
  "suspend",
  "restore",
  "restore-deleted",
  "release-name",
  "unlink",
  "sessions/:sid/revoke",
].map((action) => `POST /members/:id/${action}`);
const PAGES = {
  read: READ_PAGES,
  members: [...READ_PAGES, "POST /revoke", ...MEMBER_ACTIONS],
  idp: [...READ_PAGES, "POST /refresh", "GET /draft", ...IDP_STEPS, ...SCIM_TOKENS],
};
const PORTAL = [
  "GET ",
  "POST /finish",
  ...VALUES,
  ...IDP_STEPS,
  "GET /setup/attributes",
  "POST /setup/attributes",
  "GET /scim",
  "POST /scim",
  ...SCIM_TOKENS,
  "POST /test/:id/suggestion",
];

const nameOf = ({ method, path }) => `${method} ${path}`;
const ROUTES = [...new Map([...TENANT_ROUTES, ...PORTAL_ROUTES].map((route) => [nameOf(route), route])).values()]
  // Finishing ends the link, so it goes last.
  .sort((a, b) => Number(a.path === "/finish") - Number(b.path === "/finish"));

let operations;
beforeAll(async () => {
  const { paths } = (await api("GET", "openapi.json")).body;
  operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, described]) => ({ ...described, method: method.toUpperCase(), path })),
  );
});

/** The operations that let `call` in, when it names this tenant's slug in both kinds. */
async function allowedOperations(call, { slug }) {
  const allowed = [];
  for (const { method, path, operationId } of operations) {
    const target = path.replace("/api/v1/", "").replace("{slug}", slug).replace(/{\w+}/g, "none");
    const { status } = await call(method, target, method === "GET" ? undefined : { kind: "scim" });
    expect(status).toBeLessThan(500);
    if (status !== 401 && status !== 403) allowed.push(operationId);
  }
  return allowed.sort();
}

/** The routes under `base` that let these cookies in. */
async function allowedPages(Cookie, base) {
  const allowed = [];
  for (const route of ROUTES) {
    const url = base + route.path.replace(/:\w+/g, "none");
    const response = await send(url, { method: route.method, headers: { Cookie, Origin: CONSOLE } });
    const text = new TextDecoder().decode(await response.arrayBuffer());
    expect(response.status).toBeLessThan(500);
    const turnedAway = /^\/(login|setup\/$)/.test(response.headers.get("Location") ?? "");
    const noSuchPage = text.includes("There is nothing at this address.");
    if (![401, 403].includes(response.status) && !turnedAway && !noSuchPage) allowed.push(nameOf(route));
  }
  return allowed.sort();
}

const cookiesOf = (browser) => browser.cookieHeader(CONSOLE);
const operatorsPages = (browser) =>
  Promise.all(
    OPERATOR_ROUTES.map(({ method, path }) => browser.status(CONSOLE + path, { method, headers: { Origin: CONSOLE } })),
  );

test.each([
  ["read", "orgs"],
  ["members", "enterprises"],
  ["idp", "orgs"],
  ["idp", "enterprises"],
])("the scope %s allows only its own operations and pages, and only in its own one of the %s", async (scope, kind) => {
  const [tenant, other] = [await createTenant({}, kind), await createTenant({}, kind)];
  await createTenant({}, kind === "orgs" ? "enterprises" : "orgs", tenant.slug);
  const { token } = await adminToken(tenant, scope);
  const expected = API[scope].map((id) => `${kind}.${id}`).sort();
  expect(await allowedOperations(apiAs(token), tenant)).toEqual(expected);
  expect(await allowedOperations(apiAs(token), other)).toEqual([]);
  const described = operations.filter(({ security }) =>
    security.some(({ tenantToken = [] }) => tenantToken.some((one) => [scope, "read"].includes(one))),
  );
  expect(
    described
      .map(({ operationId }) => operationId)
      .filter((id) => id.startsWith(kind))
      .sort(),
  ).toEqual(expected);

  const browser = await inConsole(tenant, token);
  expect(await allowedPages(cookiesOf(browser), `${CONSOLE}/${tenant.key}`)).toEqual(PAGES[scope].toSorted());
  expect(await allowedPages(cookiesOf(browser), `${CONSOLE}/${other.key}`)).toEqual([]);
  expect(
    await allowedPages(cookiesOf(browser).replace("-console=", "-setup="), `${CONSOLE}/setup/${tenant.key}`),
  ).toEqual([]);
  expect(await operatorsPages(browser)).toEqual([303, ...Array(6).fill(403)]);
  expect(cookiesOf(await inConsole(other, token))).toBe("");
});

test("a link's session opens its own tenant's portal, and is worthless anywhere else", async () => {
  const [tenant, other] = [await createTenant(), await createTenant()];
  const { link, browser } = await inPortal(tenant);
  const [cookie, secret] = [cookiesOf(browser), link.url.split("/").at(-1)];
  const renamed = `${cookie}; ${cookie.replace("-setup=", "-console=")}`;
  expect(await allowedOperations(apiWith({ Cookie: renamed, Authorization: `Bearer ${secret}` }), tenant)).toEqual([]);
  expect(await allowedPages(renamed, `${CONSOLE}/${tenant.key}`)).toEqual([]);
  expect([await operatorsPages(browser), cookiesOf(await inConsole(tenant, secret))]).toEqual([Array(7).fill(303), ""]);
  expect(await allowedPages(cookie, `${CONSOLE}/setup/${other.key}`)).toEqual([]);
  expect(await allowedPages(cookiesOf(await operator()), `${CONSOLE}/setup/${tenant.key}`)).toEqual([]);
  expect(await allowedPages(cookie, `${CONSOLE}/setup/${tenant.key}`)).toEqual(PORTAL.toSorted());
});

test("a token of another kind is no admin token, and no scope makes any but a SCIM token", async () => {
  const tenant = await createTenant({ scim: {} });
  const call = apiAs((await adminToken(tenant, "read", "members", "idp")).token);
  const make = (body) => call("POST", `${tenant.key}/tokens`, { name: "More", ...body });
  const [scim, admin, service] = [
    await make({ kind: "scim" }),
    await make({ kind: "admin", scopes: ["read"] }),
    await make({ kind: "service", apps: [tenant.url] }),
  ];
  expect([scim.status, admin.status, service.status]).toEqual([201, 403, 403]);
  expect((await apiAs(scim.body.token)("GET", tenant.key)).status).toBe(401);
});

test("the scope idp replaces the IdP and nothing else, and the log names the token", async () => {
  const [tenant, next] = [await createTenant({ allow: { groups: ["staff"] } }), await createIdp()];
  const { id, token } = await adminToken(tenant, "idp");
  const put = (body) => apiAs(token)("PUT", `${tenant.key}/idp`, body);
  expect([(await put({ ...next.settings, allow: {} })).status, (await put(null)).status]).toEqual([400, 400]);
  expect((await put(next.settings)).body).toMatchObject({ idp: next.settings, allow: { groups: ["staff"] } });
  expect((await tenant.events(`actor=token&actorId=${id}`)).map(({ code }) => code)).toEqual([
    "removed",
    "added",
    "changed",
  ]);
});

test("revoking a token ends its console session, and what it did to members is logged as its doing", async () => {
  const tenant = await createTenant();
  await tenant.signedIn();
  const { id, token } = await adminToken(tenant, "members");
  const browser = await inConsole(tenant, token);
  await browser.submit(`${CONSOLE}/${tenant.key}/members/${(await tenant.member()).id}/suspend`);
  expect(await tenant.events("code=suspended")).toMatchObject([{ actor: { type: "token", id } }]);
  await tenant.api("DELETE", `tokens/${id}`);
  expect([await browser.status(`${CONSOLE}/${tenant.key}`), (await apiAs(token)("GET", tenant.key)).status]).toEqual([
    303, 401,
  ]);
});

test("an organization's token and link are refused while it signs in through its enterprise, which only the operator can bring about", async () => {
  const enterprise = await createTenant({ idp: undefined }, "enterprises");
  const organization = await createTenant({ enterprise: enterprise.slug });
  const call = apiAs((await adminToken(organization, "read")).token);
  const { browser, here } = await inPortal(organization);
  const statuses = async () => [(await call("GET", organization.key)).status, await browser.status(here)];

  const refused = await apiAs((await adminToken(enterprise, "idp")).token)(
    "PUT",
    `${enterprise.key}/idp`,
    idp.settings,
  );
  expect([refused.status, refused.text.includes(organization.slug), await statuses()]).toEqual([
    403,
    false,
    [200, 200],
  ]);
  await enterprise.save({ idp: idp.settings });
  expect([await statuses(), (await organization.api("POST", "setup-links")).status]).toEqual([[401, 401], 409]);
  await enterprise.save();
  expect(await statuses()).toEqual([200, 200]);
});

test.each([
  ["giving it its first IdP", undefined, (call, { key }) => call("PUT", `${key}/idp`, linked)],
  ["refreshing its metadata", linked, (call, { key }) => call("POST", `${key}/idp/refresh`)],
])("an organization's token is refused if its enterprise gets an IdP while it is %s", async (_what, own, act) => {
  publish(idp);
  const enterprise = await createTenant({ idp: undefined }, "enterprises");
  const organization = await createTenant({ enterprise: enterprise.slug, idp: own });
  const call = apiAs((await adminToken(organization, "idp")).token);
  const finish = await holdingFetch(idp, () => act(call, organization));
  await enterprise.save({ idp: idp.settings });
  const { status, text } = await finish();
  expect([status, text.includes(enterprise.slug)]).toEqual([401, false]);
  expect((await api("GET", organization.key)).body.idp?.metadataUrl).toBe(own?.metadataUrl);
});

test("an admin token reads the API's description, and nothing else does but the operator's", async () => {
  const tenant = await createTenant({ scim: {} });
  const { token } = await adminToken(tenant, "read");
  const scim = (await tenant.api("POST", "tokens", { kind: "scim", name: "Ours" })).body.token;
  expect((await apiAs(token)("GET", "openapi.json")).body).toEqual((await api("GET", "openapi.json")).body);
  for (const other of ["", scim, token.slice(0, -1)])
    expect((await apiAs(other)("GET", "openapi.json")).status).toBe(401);
});

test("a token says nothing of whether another tenant exists", async () => {
  const [tenant, other] = [await createTenant(), await createTenant()];
  const call = apiAs((await adminToken(tenant, "read")).token);
  expect((await call("GET", other.key)).text).toBe((await call("GET", `orgs/${unique()}`)).text);
});

test("a revoked token changes nothing, even through an isolate that still remembers it", async () => {
  const tenant = await createTenant({ scim: {}, sessionCacheSeconds: 300 });
  await tenant.signedIn();
  const member = `members/${(await tenant.member()).id}`;
  await tenant.api("POST", `${member}/suspend`);
  const scim = (await tenant.api("POST", "tokens", { kind: "scim", name: "Ours" })).body;
  const { id, token } = await adminToken(tenant, "members", "idp");
  const call = (method, path) => apiAs(token)(method, `${tenant.key}/${path}`);
  expect((await call("GET", member)).status).toBe(200);
  await api("DELETE", `${tenant.key}/tokens/${id}`, undefined, await anotherIsolate());
  const answers = [
    await call("POST", `${member}/restore`),
    await call("DELETE", "sessions"),
    await call("DELETE", `tokens/${scim.id}`),
  ];
  expect(answers.map(({ status }) => status)).toEqual([401, 401, 401]);
  expect(await tenant.events("actor=token")).toEqual([]);
});
