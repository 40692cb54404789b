/** The token store, through the calls that the edge makes to it. */

import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { DAY, SECOND } from "../../src/base/time.ts";
import { OPERATOR } from "../../src/state/audit/log.ts";
import { describeFault, findToken } from "../../src/state/credentials/verify.ts";
import { createToken, stateOf } from "../support/calls.ts";
import { advance, apiElsewhere, BASE_URL, createTenant, send, sendWith } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import { storedIn, tenantObject, unreachable } from "../support/objects.ts";
import { bearer } from "../support/tokens.ts";

const callApi = ({ key }, secret, through = send) => through(`${BASE_URL}/api/v1/${key}`, { headers: bearer(secret) });

async function setUp(settings = { sessionCacheSeconds: 0 }) {
  const tenant = await createTenant(settings);
  const object = tenantObject(tenant);
  const { record } = await stateOf(object);
  const make = (request = {}, actor = OPERATOR) =>
    createToken(object, { kind: "scim", name: "Okta", ...request }, actor);
  const revokeElsewhere = ({ id }) => apiElsewhere("DELETE", `${tenant.key}/tokens/${id}`);
  const use = async (text, kind = "scim", through = env) => {
    const verdict = await findToken(through, record, kind, text);
    return "reason" in verdict ? describeFault(kind, verdict) : "admitted";
  };
  return { tenant, object, make, use, revokeElsewhere };
}

test("only a token's hash is stored, and its making, use and revocation are on record", async () => {
  const { tenant, object, make, use, revokeElsewhere } = await setUp();
  const { token, secret } = await make();
  expect(secret).toMatch(/^sgc_[0-9a-f]{56}$/);
  expect(token).toMatchObject({ expiresAt: null, lastUsedAt: null, createdBy: OPERATOR });
  expect(await use(secret)).toBe("admitted");
  const [{ lastUsedAt }] = (await tenant.api("GET", "tokens")).body.items;
  expect(Date.parse(lastUsedAt)).toBeGreaterThanOrEqual(token.createdAt);
  expect(await storedIn(object)).not.toContain(secret.slice(4, 44));
  await revokeElsewhere(token);
  expect(await use(secret)).toBe("This SCIM token has been revoked.");
  expect((await tenant.events("type=token")).map(({ code }) => code)).toEqual(["revoked", "created"]);
});

test("junk, another kind and another tenant's token reach no object", async () => {
  const [{ tenant, make, use }, other] = [await setUp(), await setUp()];
  const { secret } = await make();
  const flipped = (at) => secret.slice(0, at) + (secret[at] === "0" ? "1" : "0") + secret.slice(at + 1);
  const admin = (await make({ kind: "admin", scopes: ["read"] })).secret;
  const junk = ["", "sgc_", secret.slice(0, -1), `${secret}0`, flipped(4), flipped(59), admin, `sgc${admin.slice(3)}`];
  for (const text of [...junk, (await other.make()).secret]) expect(await use(text, "scim", {})).toMatch(/^This is no/);
  for (const text of [secret, `${admin.slice(0, 3)}${secret.slice(3)}`])
    expect((await callApi(tenant, text, sendWith(unreachable("TENANT")))).status).toBe(401);
});

test("a verdict is remembered for sessionCacheSeconds, but never past the expiry", async () => {
  const { make, use, revokeElsewhere } = await setUp({ sessionCacheSeconds: 60 });
  const [lasting, brief] = [await make(), await make({ expiresInDays: (30 * SECOND) / DAY })];
  expect([await use(lasting.secret), await use(brief.secret)]).toEqual(["admitted", "admitted"]);
  await revokeElsewhere(lasting.token);
  advance(31 * SECOND);
  expect(await use(lasting.secret, "scim", {})).toBe("admitted");
  expect(await use(brief.secret)).toMatch(/expired at/);
  advance(30 * SECOND);
  expect(await use(lasting.secret)).toMatch(/revoked/);
  expect(await use(lasting.secret, "scim", {})).toMatch(/revoked/);
});

test("revoking an admin token revokes the SCIM tokens that it made, and it can make no more", async () => {
  const { make, use, revokeElsewhere } = await setUp();
  const admin = await make({ kind: "admin", scopes: ["idp"] });
  const actor = { type: "token", id: admin.token.id };
  const [its, operators] = [await make({}, actor), await make()];
  await revokeElsewhere(admin.token);
  expect([await use(its.secret), await use(operators.secret)]).toEqual([expect.stringMatching(/revoked/), "admitted"]);
  await expect(make({}, actor)).rejects.toThrow("has ended");
});

test("ending all sessions leaves tokens alone, and a new IdP revokes the SCIM tokens", async () => {
  const { tenant, make, use } = await setUp();
  const [scim, admin] = [await make(), await make({ kind: "admin", scopes: ["read"] })];
  expect((await tenant.api("DELETE", "sessions")).status).toBeLessThan(300);
  expect(await use(scim.secret)).toBe("admitted");
  await tenant.save({ idp: (await createIdp("urn:other")).settings });
  expect([await use(scim.secret), await use(admin.secret, "admin")]).toEqual([
    expect.stringMatching(/revoked/),
    "admitted",
  ]);
});

test("an organization's token is refused while it signs in through its enterprise", async () => {
  const [{ tenant, make }, enterprise] = [await setUp(), await createTenant({}, "enterprises")];
  const { secret } = await make({ kind: "admin", scopes: ["read"] });
  await tenant.save({ enterprise: enterprise.slug, idp: undefined });
  expect((await (await callApi(tenant, secret)).json()).detail).toMatch(/through its enterprise/);
});

test("the number of tokens is bounded, and an expired one gives way", async () => {
  const { make } = await setUp();
  await make({ expiresInDays: 1 });
  for (let count = 1; count < 50; count++) await make();
  await expect(make()).rejects.toThrow("already 50 SCIM tokens");
  advance(DAY + SECOND);
  await make();
  await expect(make()).rejects.toThrow("already 50 SCIM tokens");
});

test("a remembered verdict holds only for the kind that it was given for", async () => {
  const { make, use } = await setUp({ sessionCacheSeconds: 60 });
  const { secret } = await make();
  expect([await use(secret), await use(secret, "client")]).toEqual(["admitted", expect.stringMatching(/^This is no/)]);
});

test("a set-up link is no token to the API, and a token is no link", async () => {
  const { tenant, make } = await setUp();
  const [link, { token }] = [(await tenant.api("POST", "setup-links", {})).body, await make()];
  const idsAt = async (path) => (await tenant.api("GET", path)).body.items.map(({ id }) => id);
  expect((await tenant.api("DELETE", `tokens/${link.id}`)).status).toBe(404);
  expect((await tenant.api("DELETE", `setup-links/${token.id}`)).status).toBe(404);
  expect((await tenant.api("GET", "tokens?kind=setup")).status).toBe(400);
  expect([await idsAt("tokens"), await idsAt("setup-links")]).toEqual([[token.id], [link.id]]);
  expect((await callApi(tenant, link.url.split("/").at(-1))).status).toBe(401);
});
