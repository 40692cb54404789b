import { describe, expect, test } from "vitest";
import { toBase64, utf8 } from "../../src/base/bytes.ts";
import { MINUTE } from "../../src/base/time.ts";
import { inflate } from "../../src/protocol/saml/bindings.ts";
import { mayBeUnknownSigner } from "../../src/protocol/saml/errors.ts";
import { checkLogoutResponse, readLogoutRequest, StaleLogoutRequest } from "../../src/protocol/saml/logout.ts";
import { logoutRequest, logoutResponse } from "../../src/protocol/saml/outgoing.ts";
import { RSA_SHA256 } from "../../src/protocol/xmlsec/algorithms.ts";
import { readCertificates } from "../../src/protocol/xmlsec/certificates.ts";
import { PrivateKey, Trust } from "../../src/protocol/xmlsec/keys.ts";
import { encrypt } from "../support/encrypt.ts";
import { base64, time } from "../support/idp.ts";
import { change, cut, ENTITY_ID, idp, NOW, refusal, sp, stranger } from "../support/sp.ts";

const sloUrl = `${ENTITY_ID}/saml/slo`;
const policy = {
  sloUrl,
  idpEntityId: idp.entityId,
  clockSkewSeconds: 180,
  trust: new Trust(await readCertificates(idp.certificate), false),
  decryptionKeys: [new PrivateKey(sp.pkcs8)],
};
const header = { id: "_l", issuer: idp.entityId, now: NOW };
const request = logoutRequest(header, { value: "mona" }, "_s1").addressedTo(sloUrl)(null).xml;
const response = logoutResponse(header, "_q").addressedTo(sloUrl)(null).xml;
const expected = {
  id: "_l",
  nameId: "mona",
  sessionIndexes: ["_s1"],
  issueInstant: NOW,
  usableUntil: NOW + 5 * MINUTE,
};

const read = async (incoming, now = NOW) => readLogoutRequest(await incoming, policy, now);
const codeOf = async (incoming, now) => (await refusal(read(incoming, now))).code;

async function deflate(bytes) {
  const stream = new Response(bytes).body.pipeThrough(new CompressionStream("deflate-raw"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function redirected(xml, { name = "SAMLRequest", from = idp, encode = encodeURIComponent, pack = deflate } = {}) {
  const query = `${name}=${encode(toBase64(await pack(utf8(xml))))}&RelayState=${encode("/a")}&SigAlg=${encode(RSA_SHA256)}`;
  return { query: `${query}&Signature=${encode(toBase64(await from.signer.key.sign(utf8(query))))}` };
}

async function posted(xml, { name = "SAMLRequest", from = idp } = {}) {
  return { form: new URLSearchParams({ [name]: base64(await from.sign(xml)) }) };
}

describe.each([
  ["HTTP-Redirect", redirected],
  ["HTTP-POST", posted],
])("by %s", (_, send) => {
  test("a LogoutRequest is read", async () => {
    expect(await read(send(request))).toEqual(expected);
  });

  test("its NameID may be encrypted", async () => {
    const nameId = cut(request, "saml:NameID");
    const encrypted = await encrypt(nameId, sp.certificate, { container: "EncryptedID" });
    expect(await read(send(request.replace(nameId, encrypted)))).toEqual(expected);
  });

  test.each([
    ["another Issuer", change(idp.entityId, "urn:other"), "issuer"],
    ["another Destination", change("/orgs/acme", "/orgs/other"), "destination"],
    ["no Destination", change(/ Destination="[^"]*"/, ""), "destination"],
    ["no NameID", change(cut(request, "saml:NameID"), ""), "name_id"],
    ["two NameIDs", change(cut(request, "saml:NameID"), "$&$&"), "malformed"],
    ["a past NotOnOrAfter", change(" Version", ` NotOnOrAfter="${time(NOW - 3 * MINUTE)}"$&`), "expired"],
    ["another kind of message", change(/LogoutRequest/g, "AuthnRequest"), "malformed"],
  ])("%s is refused", async (_, edit, code) => {
    expect(await codeOf(send(edit(request)))).toBe(code);
  });

  test("a stranger's is refused", async () => {
    const error = await refusal(read(send(request, { from: stranger })));
    expect([error.code, mayBeUnknownSigner(error)]).toEqual(["bad_signature", true]);
  });

  test("a stale one can be answered only if our IdP sent it to us", async () => {
    const late = (incoming) => refusal(read(incoming, NOW + 60 * MINUTE));
    expect(await late(send(request))).toBeInstanceOf(StaleLogoutRequest);
    expect(await late(send(request))).toMatchObject({ code: "expired", requestId: "_l" });
    expect(await late(send(request, { from: stranger }))).not.toBeInstanceOf(StaleLogoutRequest);
    expect(await late(send(change("/orgs/acme", "/orgs/other")(request)))).not.toBeInstanceOf(StaleLogoutRequest);
    expect(await late(send(change(idp.entityId, "urn:other")(request)))).not.toBeInstanceOf(StaleLogoutRequest);
  });

  test("it is fresh for five minutes and the skew", async () => {
    expect(await codeOf(send(request), NOW - 3 * MINUTE - 1)).toBe("not_yet_valid");
    expect(await read(send(request), NOW + 8 * MINUTE - 1)).toEqual(expected);
    expect(await codeOf(send(request), NOW + 8 * MINUTE)).toBe("expired");
  });

  test("a LogoutResponse must be the IdP's and report success", async () => {
    const check = async (xml, from) =>
      checkLogoutResponse(await send(xml, { name: "SAMLResponse", from }), policy, NOW);
    await expect(check(response)).resolves.toEqual({ inResponseTo: "_q" });
    expect((await refusal(check(response, stranger))).code).toBe("bad_signature");
    expect((await refusal(check(change(":Success", ":Responder")(response)))).code).toBe("idp_error");
  });
});

test("an unsigned posted request is refused", async () => {
  expect(await codeOf({ form: new URLSearchParams({ SAMLRequest: base64(request) }) })).toBe("unsigned");
});

describe("the signed query", async () => {
  const { query } = await redirected(request);

  test("may be percent-encoded in lower case, as AD FS does", async () => {
    const encode = (value) => encodeURIComponent(value).replace(/%../g, (code) => code.toLowerCase());
    expect(await read(redirected(request, { encode }))).toEqual(expected);
  });

  test("may come in any order, among other parameters", async () => {
    expect(await read({ query: ["x=1", ...query.split("&").reverse()].join("&") })).toEqual(expected);
  });

  test.each([
    ["another RelayState", change("RelayState=%2Fa", "RelayState=%2Fb"), "bad_signature"],
    ["no RelayState", change("&RelayState=%2Fa", ""), "bad_signature"],
    ["no Signature", change(/&Signature=.*/, ""), "unsigned"],
    ["a Signature that is not base64", change("&Signature=", "$&!"), "malformed"],
    ["a second SAMLRequest", change(/^[^&]*&/, "$&$&"), "malformed"],
    ["SHA-1", change(/(?<=SigAlg=)[^&]*/, "http://www.w3.org/2000/09/xmldsig%23rsa-sha1"), "legacy_algorithm"],
    ["HMAC", change("rsa-sha256", "hmac-sha256"), "unsupported_algorithm"],
  ])("with %s is refused", async (_, edit, code) => {
    expect(await codeOf({ query: edit(query) })).toBe(code);
  });
});

describe("inflating", () => {
  test("stops past 64 KiB", async () => {
    expect(await read(redirected(request.padEnd(65_536)))).toEqual(expected);
    expect(await codeOf(redirected(request.padEnd(65_537)))).toBe("too_large");
  });

  test("refuses 32 MiB packed into a few kilobytes", async () => {
    await expect(inflate(await deflate(new Uint8Array(32 * 1024 * 1024)))).rejects.toMatchObject({ code: "too_large" });
  });

  test("waits for the signature", async () => {
    expect(await codeOf(redirected(request.padEnd(65_537), { from: stranger }))).toBe("bad_signature");
  });

  test.each([
    ["not compressed", (bytes) => bytes],
    ["cut short", async (bytes) => (await deflate(bytes)).slice(0, -20)],
  ])("refuses a message that is %s", async (_, pack) => {
    expect(await codeOf(redirected(request, { pack }))).toBe("malformed");
  });
});
