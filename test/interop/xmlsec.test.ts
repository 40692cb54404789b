import { constants, privateDecrypt, publicEncrypt } from "node:crypto";
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { authnRequest, logoutRequest, logoutResponse } from "../../src/protocol/saml/outgoing.ts";
import { SAML, SAMLP } from "../../src/protocol/saml/values.ts";
import {
  DSIG,
  ENVELOPED,
  EXCLUSIVE_C14N,
  MORE_2007,
  RSA_SHA256,
  XENC,
  XENC11,
} from "../../src/protocol/xmlsec/algorithms.ts";
import { toPem } from "../../src/protocol/xmlsec/pem.ts";
import { signEnveloped } from "../../src/protocol/xmlsec/sign.ts";
import { CIPHERS } from "../support/encrypt.ts";
import { createKey, ecdsa, rsa } from "../support/keys.ts";
import { resign } from "../support/resign.ts";
import { ACS_URL, change, codeOf, cut, ENTITY_ID, idp, NOW, respond, sp, verify } from "../support/sp.ts";
import { scratchFolder } from "../support/tools.ts";

const { save, run } = scratchFolder();

const MORE = "http://www.w3.org/2001/04/xmldsig-more#";
const INCLUSIVE_C14N = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315";
const C14N_11 = "http://www.w3.org/2006/12/xml-c14n11";
const C14NS = [
  EXCLUSIVE_C14N,
  `${EXCLUSIVE_C14N}WithComments`,
  ...[INCLUSIVE_C14N, C14N_11].flatMap((uri) => [uri, `${uri}#WithComments`]),
];
const DIGESTS = { sha1: `${DSIG}sha1`, sha256: `${XENC}sha256`, sha384: `${MORE}sha384`, sha512: `${XENC}sha512` };
const KEYS = {
  "RSA-2048": await createKey(rsa(2048)),
  "RSA-4096": await createKey(rsa(4096)),
  "P-256": await createKey(ecdsa("P-256")),
  "P-384": await createKey(ecdsa("P-384")),
  "P-521": await createKey(ecdsa("P-521")),
};
const trusted = { idp: { entityId: idp.entityId, certificates: Object.values(KEYS).map((key) => key.certificate) } };

const attributes = { name: ['Zoë "R&D" <\u{1F600}>\r\u2028.'] };
const unsigned = await respond({
  signed: "none",
  id: "_Assertion",
  attributes,
  editAssertion: change("<saml:Subject>", "\n  <!-- a comment -->\n  $&"),
  editResponse: change(/ ID="\w+"/, ' ID="_Response" xmlns="urn:unused" xmlns:xs="urn:xs" xml:lang="en"'),
});

function sign(xml, target, options = {}) {
  const { key = "RSA-2048", hash = "sha256", digest = hash, c14n = C14NS[0], prefixes, envelopedOnly } = options;
  const name = `${key.startsWith("RSA") ? "rsa" : "ecdsa"}-${hash}`;
  const list = prefixes ? `<InclusiveNamespaces xmlns="${EXCLUSIVE_C14N}" PrefixList="${prefixes}"/>` : "";
  const transform = envelopedOnly ? "" : `<Transform Algorithm="${c14n}">${list}</Transform>`;
  const template = `<Signature xmlns="${DSIG}"><SignedInfo><!-- a comment -->
    <CanonicalizationMethod Algorithm="${c14n}">${list}</CanonicalizationMethod>
    <SignatureMethod Algorithm="${(name === "rsa-sha1" ? DSIG : MORE) + name}"/>
    <Reference URI="#_${target}">
      <Transforms><Transform Algorithm="${ENVELOPED}"/>${transform}</Transforms>
      <DigestMethod Algorithm="${DIGESTS[digest]}"/><DigestValue/>
    </Reference></SignedInfo><SignatureValue/></Signature>`;
  const file = save("unsigned.xml", change(new RegExp(`ID="_${target}".*?</saml:Issuer>`, "s"), `$&${template}`)(xml));
  const keyFile = save("idp.key", toPem("PRIVATE KEY", KEYS[key].pkcs8));
  return run("xmlsec1", ["--sign", "--privkey-pem", keyFile, "--id-attr:ID", target, file]);
}

/**
 * Encrypts an element where it stands, so that its plaintext relies on the prefixes around it. With no
 * container, only its content is encrypted.
 */
function encrypt(xml, target, container, cipher) {
  const template = `<EncryptedData xmlns="${XENC}" Type="${XENC}${container ? "Element" : "Content"}">
    <EncryptionMethod Algorithm="${(cipher.endsWith("gcm") ? XENC11 : XENC) + cipher}"/>
    <KeyInfo xmlns="${DSIG}"><EncryptedKey xmlns="${XENC}"><EncryptionMethod Algorithm="${XENC}rsa-oaep-mgf1p"/>
      <CipherData><CipherValue/></CipherData></EncryptedKey></KeyInfo>
    <CipherData><CipherValue/></CipherData></EncryptedData>`;
  const plain = cut(xml, `saml:${target}`);
  const inheriting = plain.replace(` xmlns:saml="${SAML}"`, "");
  const file = save(
    "plain.xml",
    container ? xml.replace(plain, `<saml:${container}>${inheriting}</saml:${container}>`) : xml,
  );
  const keys = ["--pubkey-cert-pem", save("sp.pem", sp.certificate), "--session-key", `aes-${cipher.slice(3, 6)}`];
  const data = ["--xml-data", file, "--node-name", `${SAML}:${target}`];
  return run("xmlsec1", ["--encrypt", ...keys, ...data, save("template.xml", template)]);
}

async function expectAccepted(xml, options) {
  expect(await verify(xml, { ...trusted, ...options })).toMatchObject({ nameId: "mona", attributes });
}

describe("xmlsec1 signs", () => {
  describe.each(Object.keys(KEYS))("with %s", (key) => {
    const hashes = ["sha256", "sha384", "sha512"];

    test.each(hashes.flatMap((hash) => hashes.map((digest) => [hash, digest])))("%s over %s", async (hash, digest) => {
      await expectAccepted(sign(unsigned, "Assertion", { key, hash, digest }));
    });

    test("sha1, which needs allowLegacyAlgorithms", async () => {
      const xml = sign(unsigned, "Assertion", { key, hash: "sha1" });
      expect(await codeOf(xml, trusted)).toBe("legacy_algorithm");
      await expectAccepted(xml, { allowLegacyAlgorithms: true });
    });
  });

  describe.each([...C14NS.map((c14n) => ({ c14n })), { prefixes: "xs #default" }, { envelopedOnly: true }])(
    "under %j",
    (options) => {
      test.each([["Assertion"], ["Response"]])("the %s", async (target) => {
        const xml = sign(unsigned, target, options);
        await expectAccepted(xml);
        expect(await codeOf(change(">mona<", ">admin<")(xml), trusted)).toBe("bad_signature");
      });

      test("the Assertion, inside a Response under exclusive c14n", async () => {
        await expectAccepted(sign(sign(unsigned, "Assertion", options), "Response"));
      });
    },
  );
});

test.each([
  ['xml:space="preserve"', "", true],
  ['xml:base="https://a.example/b/"', "", true],
  ['xml:base="https://a.example/b/"', 'xml:base="https://c.example/d"', true],
  ['xml:id="a"', "", false],
  ['xml:other="a"', "", false],
  ['xml:base="https://a.example/b/"', 'xml:base="c/"', false],
])("Canonical XML 1.1 with %j around %j is accepted only if libxml2 writes it as 1.0", async (outer, own, same) => {
  const xml = unsigned.replace('ID="_Response"', `$& ${outer}`).replace('ID="_Assertion"', `$& ${own}`);
  const [older, newer] = [INCLUSIVE_C14N, C14N_11].map((c14n) => sign(xml, "Assertion", { c14n }));
  expect(cut(older, "DigestValue") === cut(newer, "DigestValue")).toBe(same);
  if (same) await expectAccepted(newer);
  else expect(await codeOf(newer, trusted)).toBe("unsupported_algorithm");
});

// xmlsec1 1.2 lacks RSA-PSS.
test.each(["sha256", "sha384", "sha512"])("OpenSSL signs with RSA-PSS and %s", async (hash) => {
  const key = {
    sign(data) {
      const padding = ["-sigopt", "rsa_padding_mode:pss", "-sigopt", "rsa_pss_saltlen:digest"];
      const keyFile = save("pss.key", toPem("PRIVATE KEY", idp.pkcs8));
      const signature = save("signature.bin", "");
      run("openssl", ["dgst", `-${hash}`, "-sign", keyFile, ...padding, "-out", signature, save("info.xml", data)]);
      return readFileSync(signature);
    },
  };
  const xml = await resign(await respond({ attributes }), change(RSA_SHA256, `${MORE_2007}${hash}-rsa-MGF1`), key);
  await expectAccepted(xml, { idp: idp.settings });
  expect(await codeOf(change(">mona<", ">admin<")(xml))).toBe("bad_signature");
});

describe.each(CIPHERS)("xmlsec1 encrypts with %s", (cipher) => {
  const conceal = (xml) => encrypt(xml, "Assertion", "EncryptedAssertion", cipher);
  const required = { requireEncryption: true };

  test("a signed assertion", () => expectAccepted(conceal(sign(unsigned, "Assertion")), required));

  test("an assertion in a signed Response", () => expectAccepted(sign(conceal(unsigned), "Response"), required));

  test("a NameID", async () => {
    const xml = sign(encrypt(unsigned, "NameID", "EncryptedID", cipher), "Assertion");
    expect(xml).not.toContain(">mona<");
    await expectAccepted(xml);
  });

  test.each([
    ["Attribute", "EncryptedAttribute"],
    ["AttributeValue", null],
    ["AttributeStatement", null],
  ])("an %s, in %s", async (target, container) => {
    const xml = sign(encrypt(unsigned, target, container, cipher), "Assertion");
    expect(xml).not.toContain("R&amp;D");
    await expectAccepted(xml);
  });

  // xmlsec1 1.2 lacks the key transport of XML Encryption 1.1, so OpenSSL wraps its session key again.
  test.each(Object.keys(DIGESTS))("and OpenSSL wraps the key with rsa-oaep and %s", async (oaepHash) => {
    const xml = conceal(sign(unsigned, "Assertion"));
    const padding = constants.RSA_PKCS1_OAEP_PADDING;
    const [wrapped] = /(?<=<CipherValue>)[^<]+/.exec(xml);
    const secret = privateDecrypt({ key: sp.key, padding }, Buffer.from(wrapped, "base64"));
    const rewrapped = publicEncrypt({ key: sp.certificate, padding, oaepHash }, secret).toString("base64");
    const method = `${XENC11}rsa-oaep"><DigestMethod xmlns="${DSIG}" Algorithm="${DIGESTS[oaepHash]}"/>
      <MGF xmlns="${XENC11}" Algorithm="${XENC11}mgf1${oaepHash}"/></EncryptionMethod>`;
    await expectAccepted(change(`${XENC}rsa-oaep-mgf1p"/>`, method)(xml.replace(wrapped, rewrapped)), required);
  });
});

describe("xmlsec1 verifies", () => {
  const header = { id: "_q", issuer: ENTITY_ID, now: NOW };

  test.each([
    ["AuthnRequest", authnRequest(header, ACS_URL, true)],
    ["LogoutRequest", logoutRequest(header, { value: attributes.name[0], nameQualifier: 'a\t"b"' }, "_s")],
    ["LogoutResponse", logoutResponse(header, "_l")],
  ])("our signed %s, and refuses it once changed", async (name, message) => {
    const { xml } = await signEnveloped(message.addressedTo("https://idp.example.com/sso?a=1&b=2"), idp.signer);
    const key = ["--pubkey-cert-pem", save("signer.pem", idp.certificate), "--enabled-key-data", "key-name"];
    const check = (text) => () =>
      run("xmlsec1", ["--verify", ...key, "--id-attr:ID", `${SAMLP}:${name}`, save("signed.xml", text)]);
    expect(check(xml)).not.toThrow();
    expect(check(change("/sso", "/other")(xml))).toThrow("FAIL");
  });
});
