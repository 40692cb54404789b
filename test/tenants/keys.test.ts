import { env } from "cloudflare:workers";
import { createLocalJWKSet, jwtVerify } from "jose";
import { expect, test } from "vitest";
import { MINUTE } from "../../src/base/time.ts";
import { configOf } from "../../src/platform/config.ts";
import { pemBody } from "../../src/protocol/xmlsec/pem.ts";
import { VARIABLES } from "../support/deployment.ts";
import { encrypt } from "../support/encrypt.ts";
import { advance, anotherIsolate, api, createTenant, idp, newBrowser, referenceOn, send } from "../support/gateway.ts";
import { rebind, tenantObject } from "../support/objects.ts";

const samlKeys = ({ status }) => status.keys.filter(({ use }) => use === "saml");
const encryptedFor = ({ certificate }, options) => ({ wrapAssertion: (xml) => encrypt(xml, certificate, options) });

test("requireEncryption takes an assertion encrypted for this tenant's key, and no other", async () => {
  const [tenant, other] = [await createTenant({ requireEncryption: true }), await createTenant()];
  const [[ours], [theirs]] = [samlKeys(await tenant.save()), samlKeys(await other.save())];
  const codes = [];
  for (const facts of [encryptedFor(ours), encryptedFor(theirs), {}])
    codes.push((await newBrowser().signIn(tenant.url, idp, facts)).code);
  expect(codes).toEqual([null, "decryption_failed", "encryption_required"]);
});

test("a sender with no valid signature sees one page for every CBC failure, and the operator sees which", async () => {
  const tenant = await createTenant();
  const [key] = samlKeys(await tenant.save());
  const flip = (index) => (bytes) => bytes.with(index, bytes.at(index) ^ 0x55);
  const cbc = (editCiphertext) => encryptedFor(key, { cipher: "aes128-cbc", editCiphertext });
  const tampered = { wrapAssertion: (xml) => cbc().wrapAssertion(xml.replace("mona", "root")) };
  const pages = [];
  for (const facts of [cbc(flip(-17)), cbc(flip(0)), { ...cbc(), signed: "none" }, tampered]) {
    pages.push(await newBrowser().arrive(tenant.url, idp, facts));
  }
  const seen = pages.map(
    ({ status, code, text }) => `${status} ${code} ${text.replace(/nonce="[^"]+"|id="reference">[^<]+/g, "")}`,
  );
  expect([new Set(seen).size, pages[0].code]).toEqual([1, "decryption_failed"]);
  expect((await tenant.events(`reference=${referenceOn(pages[2])}`))[0].message).toContain(
    "Nothing in the response is signed",
  );
});

test("a SAML key rotates with overlap", async () => {
  const tenant = await createTenant();
  const [old, fresh] = samlKeys((await tenant.api("POST", "keys", { use: "saml" })).body);
  const advertised = async (use) =>
    [
      ...(await (await send(`${tenant.url}/saml/metadata`)).text()).matchAll(
        new RegExp(`use="${use}".*?Certificate>([^<]+)`, "g"),
      ),
    ].map(([, body]) => body);
  const works = async (key) => (await newBrowser().arrive(tenant.url, idp, encryptedFor(key))).status === 200;

  expect([old.signs, fresh.signs]).toEqual([true, false]);
  expect(await advertised("signing")).toEqual([old, fresh].map(({ certificate }) => pemBody(certificate)));
  expect(await advertised("encryption")).toEqual([pemBody(fresh.certificate)]);
  expect([await works(old), await works(fresh)]).toEqual([true, true]);

  expect((await tenant.api("DELETE", `keys/${old.id}`)).status).toBe(204);
  expect([await works(old), await works(fresh), await advertised("signing")]).toEqual([
    false,
    true,
    [pemBody(fresh.certificate)],
  ]);
  expect([
    (await tenant.api("DELETE", `keys/${fresh.id}`)).status,
    (await tenant.api("DELETE", `keys/${old.id}`)).status,
  ]).toEqual([409, 404]);
});

test("a token key is published for a while before it signs", async () => {
  const tenant = await createTenant();
  const browser = await tenant.signedIn();
  const signer = async () => {
    const token = (await browser.open(tenant.url)).json.headers["x-samlgate-assertion"];
    return (await jwtVerify(token, createLocalJWKSet(await (await send(`${tenant.url}/saml/jwks`)).json())))
      .protectedHeader.kid;
  };
  advance(60 * MINUTE);
  const [old, fresh] = (await tenant.api("POST", "keys", { use: "token" })).body.status.keys.filter(
    ({ use }) => use === "token",
  );
  expect(await signer()).toBe(old.id);
  advance(20 * MINUTE);
  expect(await signer()).toBe(fresh.id);
  await tenant.api("DELETE", `keys/${old.id}`);
  expect(await signer()).toBe(fresh.id);
});

test("changing MASTER_KEY loses no key and no session, and without the old one the gate closes by name", async () => {
  const tenant = await createTenant();
  const browser = await tenant.signedIn();
  const before = await tenant.save();
  const MASTER_KEY = "the next master key, thirty-two characters or more";

  browser.send = await anotherIsolate({ MASTER_KEY });
  const closed = await browser.open(tenant.url);
  expect([closed.status, closed.text.includes("MASTER_KEY_PREVIOUS")]).toEqual([503, true]);

  const both = { MASTER_KEY, MASTER_KEY_PREVIOUS: VARIABLES.MASTER_KEY };
  browser.send = await anotherIsolate(both);
  await rebind(tenantObject(tenant), both);
  expect(await browser.status(tenant.url)).toBe(200);
  const { body } = await api("GET", tenant.key, undefined, browser.send);
  expect([body.status.keys, body.status.published, body.warnings]).toEqual([before.status.keys, true, []]);

  browser.send = await anotherIsolate({ MASTER_KEY });
  await rebind(tenantObject(tenant), { MASTER_KEY });
  expect(await browser.status(tenant.url)).toBe(200);
  expect((await newBrowser(browser.send).signIn(tenant.url, idp, encryptedFor(samlKeys(before)[0]))).status).toBe(200);
});

test("ending all sessions replaces the secret that seals cookies", async () => {
  const tenant = await createTenant();
  const { vault } = await configOf(env);
  const secret = async () =>
    vault.open((await env.PUBLISHED.get(`tenant:${tenant.key}`, "json")).cookieSecret, tenant.key);
  const before = await secret();
  await tenant.api("DELETE", "sessions");
  expect(await secret()).toSatisfy((after) => after.length === 64 && after !== before);
});
