import { describe, expect, test } from "vitest";
import { toBase64, utf8 } from "../../src/base/bytes.ts";
import { SAML } from "../../src/protocol/saml/values.ts";
import { canonicalize } from "../../src/protocol/xml/c14n.ts";
import { parseXml } from "../../src/protocol/xml/parse.ts";
import { CanonicalElement } from "../../src/protocol/xml/read-canonical.ts";
import { child } from "../../src/protocol/xml/tree.ts";
import {
  DSIG,
  ENVELOPED,
  EXCLUSIVE_C14N,
  MORE_2007,
  RSA_PSS,
  RSA_SHA256,
  SHA256,
} from "../../src/protocol/xmlsec/algorithms.ts";
import { readCertificates } from "../../src/protocol/xmlsec/certificates.ts";
import { Trust } from "../../src/protocol/xmlsec/keys.ts";
import { pemBody } from "../../src/protocol/xmlsec/pem.ts";
import { verifyEnveloped } from "../../src/protocol/xmlsec/verify.ts";
import { createKey, ecdsa, rsa } from "../support/keys.ts";
import { pssKey, resign } from "../support/resign.ts";
import { change, codeOf, cut, idp, refusal, respond, stranger, verify } from "../support/sp.ts";

const MORE = "http://www.w3.org/2001/04/xmldsig-more#";
const C14N_11 = "http://www.w3.org/2006/12/xml-c14n11";
const EXCLUSIVE = { exclusive: true, withComments: false };

const valid = await respond({ id: "_a" });
const responseSigned = await respond({ signed: "response" });
const trusting = (...certificates) => ({ idp: { entityId: idp.entityId, certificates } });

async function withDigest(uri, hash) {
  const content = cut(valid, "saml:Assertion").replace(cut(valid, "ds:Signature"), "");
  const digest = new Uint8Array(await crypto.subtle.digest(hash, utf8(canonicalize(parseXml(content), EXCLUSIVE))));
  return resign(valid, (info) => info.replace(SHA256, uri).replace(/(?<=<ds:DigestValue>)[^<]+/, toBase64(digest)));
}

describe("what verification returns", () => {
  test("is a fresh parse of what was digested, without the signature or comments", async () => {
    const posted = parseXml(change("mona", "mo<!--x-->na")(cut(valid, "saml:Assertion")));
    const { element } = await verifyEnveloped(posted, new Trust(await readCertificates(idp.certificate), false));
    expect(element).toBeInstanceOf(CanonicalElement);
    expect(child(element, DSIG, "Signature")).toBeNull();
    const nameId = child(child(element, SAML, "Subject"), SAML, "NameID");
    expect(nameId.childNodes.map(({ nodeValue }) => nodeValue)).toEqual(["mona"]);
  });
});

describe("keys", () => {
  test("come from the configuration, never from KeyInfo", async () => {
    const error = await refusal(verify(respond({}, stranger)));
    expect(error.code).toBe("bad_signature");
    expect(error.message).toContain("a certificate you have not added");
  });

  test("naming our IdP's certificate in KeyInfo gains nothing", async () => {
    const forged = change(pemBody(stranger.certificate), pemBody(idp.certificate))(await respond({}, stranger));
    expect(await codeOf(forged)).toBe("bad_signature");
  });

  test.each([
    ["absent", change(cut(valid, "ds:KeyInfo"), "")],
    ["another's", change(pemBody(idp.certificate), pemBody(stranger.certificate))],
  ])("KeyInfo may be %s", async (_, edit) => {
    expect((await verify(edit(valid))).nameId).toBe("mona");
  });

  test("during a rollover both certificates work, and afterwards the old one does not", async () => {
    const next = await respond({}, stranger);
    const both = trusting(idp.certificate, stranger.certificate);
    expect([(await verify(valid, both)).nameId, (await verify(next, both)).nameId]).toEqual(["mona", "mona"]);
    expect(await codeOf(valid, trusting(stranger.certificate))).toBe("bad_signature");
  });
});

describe("every signature present must verify", () => {
  test.each(["assertion", "response", "both"])("a NameID changed after signing the %s", async (signed) => {
    expect(await codeOf(change(">mona<", ">admin<")(await respond({ signed })))).toBe("bad_signature");
  });

  test("a stranger's signature on the Response, around a good assertion", async () => {
    expect(await codeOf(stranger.sign(valid))).toBe("bad_signature");
  });

  test("a stranger's signature on the assertion, inside a good Response", async () => {
    expect(await codeOf(idp.sign(await respond({}, stranger)))).toBe("bad_signature");
  });

  test.each(["", "AAAA", "not base64!"])("a SignatureValue of %j", async (value) => {
    expect(await codeOf(change(/(?<=<ds:SignatureValue>)[^<]+/, value)(valid))).toBe("bad_signature");
  });
});

describe("a SignedInfo that the IdP signed is still refused with", () => {
  const transform = (algorithm) => `<ds:Transform Algorithm="${algorithm}"/>`;
  const XPATH = transform("http://www.w3.org/TR/1999/REC-xpath-19991116");

  test.each([
    ["two References", change(/<ds:Reference.*<\/ds:Reference>/, "$&$&"), "bad_signature"],
    ["no Reference", change(/<ds:Reference.*<\/ds:Reference>/, ""), "bad_signature"],
    ["a Reference to another ID", change('URI="#_a"', 'URI="#_b"'), "bad_signature"],
    ["an empty Reference below the root", change('URI="#_a"', 'URI=""'), "bad_signature"],
    ["a Reference with no URI", change(' URI="#_a"', ""), "bad_signature"],
    ["an XPointer", change('URI="#_a"', `URI="#xpointer(id('_a'))"`), "bad_signature"],
    ["an outside Reference", change('URI="#_a"', 'URI="https://example.com/#_a"'), "bad_signature"],
    ["two DigestValues", change(/<ds:DigestValue>.*<\/ds:DigestValue>/, "$&$&"), "bad_signature"],
    ["an empty DigestValue", change(/(?<=<ds:DigestValue>)[^<]+/, ""), "bad_signature"],
    ["no enveloped transform", change(transform(ENVELOPED), ""), "unsupported_algorithm"],
    ["no transforms", change(/<ds:Transforms>.*<\/ds:Transforms>/, ""), "unsupported_algorithm"],
    ["a third transform", change("</ds:Transforms>", `${XPATH}$&`), "unsupported_algorithm"],
    ["XPath in place of c14n", change(transform(EXCLUSIVE_C14N), XPATH), "unsupported_algorithm"],
    ["c14n 2.0", change(EXCLUSIVE_C14N, "http://www.w3.org/2010/xml-c14n2"), "unsupported_algorithm"],
    ["HMAC", change(RSA_SHA256, `${MORE}hmac-sha256`), "unsupported_algorithm"],
    ["DSA", change(RSA_SHA256, `${DSIG}dsa-sha1`), "unsupported_algorithm"],
    ["an MD5 digest", change(SHA256, `${MORE}md5`), "unsupported_algorithm"],
    ["ECDSA named for an RSA key", change(RSA_SHA256, `${MORE}ecdsa-sha256`), "bad_signature"],
  ])("%s", async (_, edit, code) => {
    expect(await codeOf(resign(valid, edit), { allowLegacyAlgorithms: true })).toBe(code);
  });

  test("but an empty Reference on the root is accepted", async () => {
    expect((await verify(resign(responseSigned, change(/URI="[^"]*"/, 'URI=""')))).nameId).toBe("mona");
  });
});

describe("algorithms", () => {
  test.each([
    ["rsa-sha384", rsa(2048, "SHA-384")],
    ["rsa-sha512", rsa(2048, "SHA-512")],
    ["ecdsa-sha256", ecdsa("P-256", "SHA-256")],
    ["ecdsa-sha384", ecdsa("P-384", "SHA-384")],
    ["ecdsa-sha512", ecdsa("P-521", "SHA-512")],
  ])("%s is accepted", async (name, algorithm) => {
    const key = await createKey(algorithm);
    const xml = resign(valid, change(RSA_SHA256, MORE + name), key);
    expect((await verify(xml, trusting(idp.certificate, key.certificate))).nameId).toBe("mona");
  });

  test.each([
    [`${MORE}sha384`, "SHA-384"],
    ["http://www.w3.org/2001/04/xmlenc#sha512", "SHA-512"],
  ])("the digest %s is accepted", async (uri, hash) => {
    expect((await verify(withDigest(uri, hash))).nameId).toBe("mona");
  });

  async function expectLegacy(xml, options) {
    const error = await refusal(verify(xml, options));
    expect(error.code).toBe("legacy_algorithm");
    expect(error.message).toContain("allowLegacyAlgorithms");
    expect((await verify(xml, { ...options, allowLegacyAlgorithms: true })).nameId).toBe("mona");
  }

  test.each([
    ["RSA-SHA1", rsa(2048, "SHA-1"), `${DSIG}rsa-sha1`],
    ["ECDSA-SHA1", ecdsa("P-256", "SHA-1"), `${MORE}ecdsa-sha1`],
    ["a 1024-bit key", rsa(1024), RSA_SHA256],
  ])("%s needs allowLegacyAlgorithms", async (_, algorithm, uri) => {
    const key = await createKey(algorithm);
    await expectLegacy(await resign(valid, (info) => info.replace(RSA_SHA256, uri), key), trusting(key.certificate));
  });

  test("a SHA-1 digest needs allowLegacyAlgorithms", async () => {
    await expectLegacy(await withDigest(`${DSIG}sha1`, "SHA-1"), {});
  });
});

describe("RSA-PSS", () => {
  const named = (name, key) => resign(valid, change(RSA_SHA256, `${MORE_2007}${name}-rsa-MGF1`), key);
  const digest = (uri) => `<ds:DigestMethod Algorithm="${uri}"/>`;
  const withParameters = (xml, key) => {
    const method = `${RSA_PSS}"><RSAPSSParams xmlns="${MORE_2007}">${xml}</RSAPSSParams></ds:SignatureMethod>`;
    return resign(valid, change(`${RSA_SHA256}"/>`, method), key);
  };
  const usual = pssKey("SHA-256", 32);

  test.each([256, 384, 512])("with SHA-%i is accepted, and covers the assertion", async (bits) => {
    const xml = await named(`sha${bits}`, pssKey(`SHA-${bits}`, bits / 8));
    expect([(await verify(xml)).nameId, (await verify(valid)).nameId]).toEqual(["mona", "mona"]);
    expect(await codeOf(change(">mona<", ">admin<")(xml))).toBe("bad_signature");
  });

  test.each([
    ["", usual],
    [`${digest(`${MORE}sha384`)}<SaltLength>20</SaltLength><TrailerField>1</TrailerField>`, pssKey("SHA-384", 20)],
  ])("with the parameters %j is accepted", async (xml, key) => {
    expect((await verify(withParameters(xml, key))).nameId).toBe("mona");
  });

  test.each([
    ["a stranger's key", () => named("sha256", pssKey("SHA-256", 32, stranger)), "bad_signature"],
    ["another length of salt", () => named("sha256", pssKey("SHA-256", 20)), "bad_signature"],
    ["a PKCS#1 signature", () => named("sha256"), "bad_signature"],
    ["the name of PKCS#1", () => resign(valid, (info) => info, usual), "bad_signature"],
    ["SHA-1", () => named("sha1", pssKey("SHA-1", 20)), "legacy_algorithm"],
    ["SHA-1 as a parameter", () => withParameters(digest(`${DSIG}sha1`), pssKey("SHA-1", 20)), "legacy_algorithm"],
    ["a salt longer than the key", () => withParameters("<SaltLength>9999</SaltLength>", usual), "bad_signature"],
    ["a negative salt", () => withParameters("<SaltLength>-2</SaltLength>", usual), "unsupported_algorithm"],
    ["another trailer", () => withParameters("<TrailerField>2</TrailerField>", usual), "unsupported_algorithm"],
    [
      "another hash in the mask",
      () => withParameters(`<MaskGenerationFunction>${digest(`${DSIG}sha1`)}</MaskGenerationFunction>`, usual),
      "unsupported_algorithm",
    ],
  ])("with %s is refused", async (_, write, code) => {
    expect(await codeOf(write())).toBe(code);
  });

  test("with a 1024-bit key needs allowLegacyAlgorithms", async () => {
    const key = await createKey(rsa(1024));
    expect(await codeOf(named("sha256", pssKey("SHA-256", 32, key)), trusting(key.certificate))).toBe(
      "legacy_algorithm",
    );
  });
});

describe("Canonical XML 1.1", () => {
  test.each([
    ["SignedInfo", change(EXCLUSIVE_C14N, C14N_11)],
    ["Reference", change(`<ds:Transform Algorithm="${EXCLUSIVE_C14N}`, `<ds:Transform Algorithm="${C14N_11}`)],
  ])("for the %s is refused where it would differ from 1.0", async (_, edit) => {
    const xml = change("<samlp:Response", '$& xml:id="a"')(await resign(valid, edit));
    expect(await codeOf(xml)).toBe("unsupported_algorithm");
  });
});
