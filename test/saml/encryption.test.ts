import { describe, expect, test } from "vitest";
import { concat } from "../../src/base/bytes.ts";
import { realCause } from "../../src/protocol/saml/report.ts";
import { SAML } from "../../src/protocol/saml/values.ts";
import { toPem } from "../../src/protocol/xmlsec/pem.ts";
import { CIPHERS, encrypt } from "../support/encrypt.ts";
import { change, codeOf, cut, idp, refusal, respond, sp, stranger, verify } from "../support/sp.ts";

const same = (xml) => xml;
const undeclare = change(` xmlns:saml="${SAML}"`, "");

/** `before` changes the signed assertion before it is encrypted. */
const encrypted = ({ before = same, to = sp, ...options } = {}, facts = {}, from = idp) =>
  respond({ ...facts, wrapAssertion: (xml) => encrypt(before(xml), to.certificate, options) }, from);

const flip = (at, mask) => (bytes) => bytes.with(at, bytes.at(at) ^ mask);

describe.each(["assertion", "response", "both"])("with the %s signed", (signed) => {
  test.each([
    ...CIPHERS.map((cipher) => ({ cipher })),
    { transport: "rsa-oaep-mgf1p", hash: "SHA-1" },
    { transport: "rsa-oaep" },
    ...["SHA-1", "SHA-256", "SHA-384", "SHA-512"].map((hash) => ({ transport: "rsa-oaep", hash })),
    { label: "a label" },
    { keyBeside: true },
  ])("%j decrypts", async (options) => {
    expect((await verify(encrypted(options, { signed }), { requireEncryption: true })).nameId).toBe("mona");
  });

  test("an assertion may use its parent's prefixes", async () => {
    expect((await verify(encrypted({ before: undeclare }, { signed }))).nameId).toBe("mona");
  });

  test("a prefix that only the ciphertext uses is lent from the Response", async () => {
    const facts = {
      signed,
      editAssertion: change("<saml:Subject>", '<saml:Subject xmlns:x="urn:x" x:a="b">'),
      editResponse: change("<samlp:Response", '$& xmlns:x="urn:x"'),
    };
    expect((await verify(encrypted({ before: change(' xmlns:x="urn:x"', "") }, facts))).nameId).toBe("mona");
  });

  test.each(["aes128-cbc", "aes256-gcm"])("an EncryptedID under %s decrypts, in a borrowed prefix", async (cipher) => {
    const id = await encrypt("<x:NameID>hubot</x:NameID>", sp.certificate, { cipher, container: "EncryptedID" });
    const editAssertion = (xml) => xml.replace(cut(xml, "saml:NameID"), id);
    const editResponse = change("<samlp:Response", `$& xmlns:x="${SAML}"`);
    expect((await verify(respond({ signed, editAssertion, editResponse }))).nameId).toBe("hubot");
  });
});

test("CBC is unpadded at every length", async () => {
  for (let length = 1; length <= 16; length++) {
    const nameId = "n".repeat(length);
    expect((await verify(encrypted({ cipher: "aes128-cbc" }, { nameId }))).nameId).toBe(nameId);
  }
});

test("each of our keys is tried", async () => {
  const decryptionKeys = [toPem("PRIVATE KEY", stranger.pkcs8), sp.key];
  expect((await verify(encrypted(), { decryptionKeys })).nameId).toBe("mona");
});

test("requireEncryption refuses a plain assertion", async () => {
  expect(await codeOf(respond(), { requireEncryption: true })).toBe("encryption_required");
});

test("the rules apply to a decrypted assertion", async () => {
  expect(await codeOf(encrypted({}, { audience: "urn:other" }))).toBe("audience");
});

test("a signed binding wins over one that was slipped in", async () => {
  const facts = {
    signed: "response",
    editResponse: (xml) =>
      xml
        .replace("<samlp:Response", `$& xmlns:x="${SAML}" x:used=""`)
        .replace(/<saml:EncryptedAssertion[^>]*/, '$& xmlns:x="urn:unsigned"'),
  };
  const xml = encrypted({ before: change(/saml:NameID/g, "x:NameID") }, facts);
  expect((await verify(xml)).nameId).toBe("mona");
});

test("a Response's signature is checked before anything is decrypted", async () => {
  expect(await codeOf(encrypted({ to: stranger }, { signed: "response" }, stranger))).toBe("bad_signature");
});

test("an inner signature is checked even when the Response is signed", async () => {
  expect(await codeOf(encrypted({ before: change(">mona<", ">admin<") }, { signed: "both" }))).toBe("bad_signature");
});

describe("an EncryptedID", () => {
  const asId = (xml, to = sp) => encrypt(xml, to.certificate, { container: "EncryptedID" });
  const NAME_ID = "<saml:NameID>hubot</saml:NameID>";

  test.each([
    ["beside a NameID", async () => `$&${await asId(NAME_ID)}`, "malformed"],
    ["for another key", () => asId(NAME_ID, stranger), "decryption_failed"],
    ["that holds something else", () => asId("<saml:Issuer>hubot</saml:Issuer>"), "decryption_failed"],
    ["that is blank", () => asId("<saml:NameID/>"), "name_id"],
  ])("%s is refused", async (_, write, code) => {
    const editAssertion = change(/<saml:NameID.*<\/saml:NameID>/, await write());
    expect(await codeOf(respond({ editAssertion }))).toBe(code);
  });
});

test.each([
  ["RSA PKCS#1 v1.5", change("rsa-oaep-mgf1p", "rsa-1_5"), "rsa-1_5"],
  ["Triple DES", change("aes128-cbc", "tripledes-cbc"), "tripledes-cbc"],
  ["a digest that differs from the mask's", change("2000/09/xmldsig#sha1", "2001/04/xmlenc#sha256"), "mgf1sha1"],
  ["no key", change(/<xenc:EncryptedKey.*<\/xenc:EncryptedKey>/, ""), "Received: 0"],
  ["five keys", change(/<xenc:EncryptedKey.*<\/xenc:EncryptedKey>/, "$&".repeat(5)), "Received: 5"],
  ["a CipherReference", change(/xenc:CipherValue/g, "xenc:CipherReference"), "a CipherValue"],
])("%s is refused with the setting to change", async (_, edit, words) => {
  const error = await refusal(verify(edit(await encrypted({ cipher: "aes128-cbc", hash: "SHA-1" }))));
  expect(error.code).toBe("decryption_failed");
  expect(error.message).toContain(words);
  expect(error.message).toContain("Set the IdP's encryption algorithm");
});

describe("a sender with no valid signature learns nothing from CBC", async () => {
  const cbc = (options, facts, from) => encrypted({ cipher: "aes128-cbc", ...options }, facts, from);
  const visibleToSender = ({ name, code, message, diagnosis }) => ({ name, code, message, diagnosis });
  const wrongKey = visibleToSender(await refusal(verify(cbc({ to: stranger }))));
  const sharedId = { id: "_shared", editResponse: change(/ ID="\w+"/, ' ID="_shared"') };

  test.each([
    ["bad padding", () => cbc({ editCiphertext: flip(-17, 0x80) }), "decryption_failed"],
    ["broken XML", () => cbc({ editCiphertext: flip(0, 1) }), "decryption_failed"],
    ["broken UTF-8", () => cbc({ editCiphertext: flip(3, 0x80) }), "decryption_failed"],
    [
      "part of a block",
      () => cbc({ editCiphertext: (bytes) => concat([bytes, Uint8Array.of(0)]) }),
      "decryption_failed",
    ],
    ["only an IV", () => cbc({ editCiphertext: (bytes) => bytes.slice(0, 16) }), "unsigned"],
    ["no bytes", () => cbc({ editCiphertext: () => new Uint8Array() }), "unsigned"],
    ["one block, which is never decrypted", () => cbc({ editCiphertext: (bytes) => bytes.slice(0, 32) }), "unsigned"],
    ["a damaged GCM tag", () => encrypted({ editCiphertext: flip(-1, 1) }), "decryption_failed"],
    ["text before a good assertion", () => cbc({ before: (xml) => `text${xml}` }), "decryption_failed"],
    ["two assertions", () => cbc({ before: (xml) => xml + xml }), "decryption_failed"],
    ["another element", () => cbc({ before: change(/saml:Assertion/g, "saml:Advice") }), "decryption_failed"],
    ["XML over a limit", () => cbc({ before: (xml) => "<a>".repeat(70) + xml }), "decryption_failed"],
    ["an ID that the Response has too", () => cbc({}, sharedId), "malformed"],
    ["an unsigned assertion", () => cbc({}, { signed: "none" }), "unsigned"],
    ["a stranger's assertion", () => cbc({}, {}, stranger), "bad_signature"],
    ["a changed assertion", () => cbc({ before: change(">mona<", ">admin<") }), "bad_signature"],
    ["an unknown algorithm", () => cbc({ before: change("rsa-sha256", "rsa-md5") }), "unsupported_algorithm"],
  ])("%s looks like a wrong key, and only the operator sees why", async (_, write, cause) => {
    const error = await refusal(verify(write()));
    expect(error.code).toBe("decryption_failed");
    expect(visibleToSender(error)).toEqual(wrongKey);
    expect(realCause(error).code).toBe(cause);
    expect(JSON.stringify(error)).not.toContain(realCause(error).diagnosis.problem);
  });
});
