import { describe, expect, test } from "vitest";
import { concat, fromBase64Url, toBase64, utf8 } from "../../src/base/bytes.ts";
import { describeIdp, MAX_METADATA_BYTES } from "../../src/protocol/saml/idp-metadata.ts";
import { parseIdpMetadata } from "../../src/protocol/saml/index.ts";
import { SAMLP } from "../../src/protocol/saml/values.ts";
import { pemBody } from "../../src/protocol/xmlsec/pem.ts";
import { SAVED_FORMS, singleBytes } from "../support/encodings.ts";
import { aggregate, idpMetadata, keyDescriptor } from "../support/metadata.ts";
import { change, codeOf, idp, NOW, refusal, respond, sp, stranger, verify } from "../support/sp.ts";

const ID = "urn:idp:zürich";
const valid = idpMetadata(ID, keyDescriptor(idp.certificate, "signing"));
const another = idpMetadata("urn:another", keyDescriptor(stranger.certificate, "signing"));
const serviceProvider = change(/IDPSSO/g, "SPSSO")(another);
const parse = (input, options) => parseIdpMetadata(input, { now: NOW, ...options });
const inRole = (xml) => change("</IDPSSODescriptor>", `${xml}$&`)(valid);

const expected = {
  entityId: ID,
  sso: { redirect: "https://idp.example.com/sso?a=1&b=2", post: "https://idp.example.com/post" },
  slo: { redirect: "https://idp.example.com/slo", post: null },
  certificates: [idp.certificate],
  wantAuthnRequestsSigned: false,
  validUntil: null,
  warnings: [],
};

test.each([
  ["text", valid],
  ["text with a BOM", `\uFEFF${valid}`],
  ["an ArrayBuffer", utf8(valid).buffer],
  ...SAVED_FORMS.map(([name, save]) => [name, save(`<?xml version="1.0"?>\n${valid}`)]),
  ["declared windows-1252", singleBytes(`<?xml version="1.0" encoding="windows-1252"?>${valid}`)],
  ["bindings in another case", valid.replace("HTTP-POST", "HTTP-Post").replaceAll("HTTP-Redirect", "http-redirect")],
  ["a style sheet", `<?xml version="1.0"?>\r\n<?xml-stylesheet type="text/xsl" href="a.xsl"?>\n${valid}`],
  ["a comment before the declaration", `<!-- Exported -- today -->\n<?xml version="1.0"?>${valid}`],
  ["a declaration of XML 1.1", `<?xml version="1.1" encoding="UTF-8"?>${valid}`],
  ["a DOCTYPE that declares nothing", `<!DOCTYPE EntityDescriptor>${valid}`],
  ["a prefix", valid.replace(/(?<=<\/?)(?=[A-Z])/g, "m:").replace("xmlns=", "xmlns:m=")],
  ["an aggregate with one IdP among service providers", aggregate(serviceProvider, aggregate(valid))],
  ["an aggregate whose other IdP speaks only SAML 1", aggregate(another.replace(SAMLP, "urn:saml1"), valid)],
  ["Extensions with thousands of scopes", inRole(`<Extensions>${"<Scope/>".repeat(5000)}</Extensions>`)],
  ["Extensions with a key of their own", inRole(`<Extensions>${keyDescriptor(stranger.certificate)}</Extensions>`)],
])("reads %s", async (_, input) => {
  expect(await parse(input)).toEqual(expected);
});

test("entityId picks one IdP of several, and takes nothing from the others", async () => {
  expect(await parse(aggregate(another, valid), { entityId: ID })).toEqual(expected);
});

describe("certificates", () => {
  const certificatesOf = async (...keys) => (await parse(idpMetadata(ID, keys.join("")))).certificates;
  const signing = keyDescriptor(idp.certificate, "signing");

  test("are those for signing and those with no use, each once", async () => {
    const others = [keyDescriptor(sp.certificate, "encryption"), keyDescriptor(stranger.certificate)];
    expect(await certificatesOf(signing, ...others, signing)).toEqual([idp.certificate, stranger.certificate]);
  });

  test("one that cannot be read does not cost the others", async () => {
    expect(await certificatesOf(keyDescriptor("AAAA"), signing)).toEqual([idp.certificate]);
  });
});

describe("a bare RSA key", async () => {
  const algorithm = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
  const { n } = await crypto.subtle.exportKey(
    "jwk",
    await crypto.subtle.importKey("pkcs8", idp.pkcs8, algorithm, true, ["sign"]),
  );
  const keyValue = (modulus = fromBase64Url(n), exponent = "AQAB") =>
    `<ds:KeyValue><ds:RSAKeyValue><ds:Modulus>${toBase64(modulus)}\n</ds:Modulus><ds:Exponent>${exponent}</ds:Exponent></ds:RSAKeyValue></ds:KeyValue>`;
  const bare = (...numbers) => change(/<ds:X509Data>.*<\/ds:X509Data>/, keyValue(...numbers))(valid);

  test("verifies its own IdP's responses and no others", async () => {
    const { certificates, warnings } = await parse(bare());
    const options = { idp: { entityId: idp.entityId, certificates } };
    expect([(await verify(respond(), options)).nameId, warnings]).toEqual(["mona", []]);
    expect(await codeOf(respond({}, stranger), options)).toBe("bad_signature");
  });

  test("is the same key with a zero byte in front", async () => {
    expect(await parse(bare(concat([Uint8Array.of(0), fromBase64Url(n)])))).toEqual(await parse(bare()));
  });

  test("is ignored beside a certificate", async () => {
    expect(await parse(change("<ds:X509Data>", `${keyValue()}$&`)(valid))).toEqual(expected);
  });

  test.each([
    ["no modulus", new Uint8Array(), "AQAB"],
    ["the exponent 1", undefined, "AAE="],
    ["an exponent that is not base64", undefined, "!"],
  ])("with %s is refused", async (_, modulus, exponent) => {
    expect((await refusal(parse(bare(modulus, exponent)))).message).toContain("not an RSA key");
  });
});

test("an IdP may offer only HTTP-POST", async () => {
  const { sso } = await parse(change(/<SingleSignOnService[^>]*Redirect[^>]*>/, "")(valid));
  expect(sso).toEqual({ redirect: null, post: expected.sso.post });
});

test("the last IdP of an aggregate of 5 MiB is found", async () => {
  const others = Array.from({ length: MAX_METADATA_BYTES / (valid.length + 20) - 1 }, (_, n) => valid.replace(ID, n));
  expect(await parse(aggregate(...others, valid), { entityId: ID })).toMatchObject({ entityId: ID, sso: expected.sso });
});

test("a ResponseLocation is kept apart", async () => {
  const { slo, sloResponse } = await describeIdp(change('/slo"', '$& ResponseLocation="https://a.example/"')(valid));
  expect([slo.redirect, sloResponse.redirect]).toEqual([expected.slo.redirect, "https://a.example/"]);
});

test.each([
  ["true", true],
  ["1", true],
  ["false", false],
])("WantAuthnRequestsSigned=%s", async (written, read) => {
  const xml = change("<IDPSSODescriptor", `$& WantAuthnRequestsSigned="${written}"`)(valid);
  expect((await parse(xml)).wantAuthnRequestsSigned).toBe(read);
});

describe("warnings", () => {
  test("the earliest validUntil counts, and a past one warns", async () => {
    const xml = aggregate(valid.replace(" entityID", ' validUntil="2030-01-01T00:00:00Z"$&')).replace(
      "<EntitiesDescriptor",
      '$& validUntil="2026-01-01T00:00:00Z"',
    );
    expect(await parse(xml)).toMatchObject({
      validUntil: new Date("2026-01-01"),
      warnings: [expect.stringContaining("validUntil")],
    });
    expect((await parse(xml, { now: new Date("2025-12-31") })).warnings).toEqual([]);
  });

  test.each([
    ["2036-05-02T11:59:59Z", []],
    ["2036-05-02T12:00:00Z", [expect.stringContaining("expires on 2036-06-01")]],
    ["2036-06-02T00:00:00Z", [expect.stringContaining("expired on 2036-06-01")]],
  ])("of a certificate's end, on %s", async (now, warnings) => {
    expect((await parse(valid, { now: new Date(now) })).warnings).toEqual(warnings);
  });
});

test.each([
  ["several IdPs", aggregate(valid, another), '"urn:another"'],
  ["an entity ID that it lacks", valid, "no IdP with that entity ID", { entityId: "urn:absent" }],
  ["one entity ID twice", aggregate(valid, valid), "several IdPs", { entityId: ID }],
  ["a service provider's metadata", serviceProvider, "not the service provider's"],
  ["a sign-in page", "<!DOCTYPE html><html></html>", "a DOCTYPE or another"],
  ["a DOCTYPE with an entity", `<!DOCTYPE EntityDescriptor [<!ENTITY a "b">]>${valid}`, "a DOCTYPE or another"],
  ["a DOCTYPE that names a file", `<!DOCTYPE EntityDescriptor SYSTEM "a.dtd">${valid}`, "a DOCTYPE or another"],
  ["a processing instruction inside", inRole("<?a b?>"), "a processing instruction"],
  ["no entityID", change(/ entityID="[^"]*"/, "")(valid), "no entityID"],
  ["only a key for encryption", change("signing", "encryption")(valid), "no usable signing certificate"],
  ["a key in another case", change(/KeyDescriptor/g, "keydescriptor")(valid), "no usable signing certificate"],
  [
    "a key whose prefix is ours and whose namespace is not",
    change(/<KeyDescriptor(.*)<\/KeyDescriptor/s, '<md:KeyDescriptor xmlns:md="urn:other"$1</md:KeyDescriptor')(valid),
    "no usable signing certificate",
  ],
  ["a broken certificate", change(pemBody(idp.certificate), "AAAA")(valid), "not a certificate"],
  ["only SOAP", change(/HTTP-(Redirect|POST)/g, "SOAP")(valid), "no way to sign in"],
  ["a script for a URL", change("https://idp.example.com/post", "javascript:alert(1)")(valid), "http or https"],
  ["an unreadable validUntil", change(" entityID", ' validUntil="soon"$&')(valid), "validUntil"],
  ["an undeclared code page", singleBytes(valid), "cannot be decoded"],
  ["more than 5 MiB", valid.padEnd(MAX_METADATA_BYTES + 1), "at most 5 MiB"],
  ["too many nodes", aggregate(valid, "<a/>".repeat(150_000)), "the one IdP"],
  ["a role padded with elements", inRole("<a/>".repeat(1000)), "more than 1000 nodes"],
  ["a role padded with comments", inRole("<!---->".repeat(1000)), "more than 1000 nodes"],
  ["nothing", "", "cannot be read"],
])("refuses %s, with the cause", async (_, input, cause, options = {}) => {
  const error = await refusal(parse(input, options));
  expect(error.code).toBe("metadata");
  expect(error.message).toContain(cause);
});
