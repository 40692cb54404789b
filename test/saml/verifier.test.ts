import { describe, expect, test } from "vitest";
import { toBase64 } from "../../src/base/bytes.ts";
import { mayBeUnknownSigner } from "../../src/protocol/saml/errors.ts";
import { MAX_ENCODED_LENGTH, MAX_MESSAGE_BYTES } from "../../src/protocol/saml/message.ts";
import { SAVED_FORMS, singleBytes } from "../support/encodings.ts";
import { encrypt } from "../support/encrypt.ts";
import { base64 } from "../support/idp.ts";
import { codeOf, idp, NOW, refusal, respond, sp, stranger, verifierWith, verify } from "../support/sp.ts";

const attributes = { name: ["Zoë\nMüller"] };
const valid = await respond({ attributes });
const verifier = await verifierWith();
const post = (text) => verifier.verify(text, { now: NOW });

describe("the posted text", () => {
  // The comment puts a "+" in the base64, wherever the groups of three bytes fall.
  const encoded = base64(`${valid}<!--~~~-->`);

  test.each([
    ["wrapped in lines", encoded.replace(/.{76}/g, "$&\r\n")],
    ["wrapped and indented", encoded.replace(/.{64}/g, "$&\n    ")],
    ["with its line ends turned into spaces", encoded.replace(/.{64}/g, "$& ")],
    ["with + turned into spaces", encoded.replaceAll("+", " ")],
    ["wrapped, with + turned into spaces", encoded.replace(/.{76}/g, "$&\n").replaceAll("+", " ")],
    ["unpadded", encoded.replaceAll("=", "")],
    ...SAVED_FORMS.map(([name, save]) => [name, toBase64(save(`<?xml version="1.0"?>\n${valid}`))]),
    ["declared as ISO-8859-1", toBase64(singleBytes(`<?xml version="1.0" encoding="ISO-8859-1"?>${valid}`))],
  ])("is read when it is %s", async (_, text) => {
    expect((await post(text)).attributes).toEqual(attributes);
  });

  test.each([
    ["percent-encoded", encodeURIComponent(encoded), "still percent-encoded"],
    ["plain XML", valid, "not base64"],
    ["empty", "", "nothing"],
    ["missing", undefined, "no text"],
    ["in an undeclared code page", toBase64(singleBytes(valid)), 'cannot be decoded as "UTF-8"'],
    ["led by a DOCTYPE", base64(`<!DOCTYPE a>${valid}`), "a DOCTYPE or another"],
  ])("is refused with the cause when it is %s", async (_, text, cause) => {
    expect(await refusal(post(text))).toMatchObject({ code: "malformed", message: expect.stringContaining(cause) });
  });
});

describe("size", () => {
  test("1 MiB is read, and one byte more is not", async () => {
    const ascii = await respond();
    expect((await verify(ascii.padEnd(MAX_MESSAGE_BYTES))).nameId).toBe("mona");
    expect(await codeOf(ascii.padEnd(MAX_MESSAGE_BYTES + 1))).toBe("too_large");
  });

  test.each([
    ["too much to be 1 MiB", "!".repeat(1.4 * MAX_MESSAGE_BYTES)],
    ["mostly line ends", "!".padEnd(MAX_ENCODED_LENGTH + 1, "\n")],
  ])("text that is %s is refused before it is found not to be base64", async (_, text) => {
    expect((await refusal(post(text))).code).toBe("too_large");
  });

  test("10,000 groups are read", async () => {
    const groups = Array.from({ length: 10_000 }, (_, index) => `group-${index}`);
    expect((await verify(respond({ signed: "both", attributes: { groups } }))).attributes).toEqual({ groups });
  });
});

test("a refusal tells whether newer metadata could help, without showing what a ciphertext held", async () => {
  const helps = async (xml) => mayBeUnknownSigner(await refusal(verify(xml)));
  const wrapAssertion = (xml) => encrypt(xml, sp.certificate);
  expect(await helps(respond({}, stranger))).toBe(true);
  expect(await helps(valid.replace(">mona<", ">root<"))).toBe(false);
  expect(await helps(respond({ audience: "urn:other" }))).toBe(false);
  expect(await helps(respond({ wrapAssertion }, stranger))).toBe(true);
  expect(await helps(respond({ wrapAssertion: () => wrapAssertion("<".repeat(600)) }))).toBe(true);
});

describe("options", () => {
  test.each([
    ["entityId", { entityId: "" }],
    ["acsUrl", { acsUrl: undefined }],
    ["idp.entityId", { idp: { certificates: [idp.certificate] } }],
    ["idp.certificates", { idp: { entityId: idp.entityId, certificates: [] } }],
    ["authnContext.accept", { authnContext: { accept: "urn:mfa" } }],
    ["authnContext.accept", { authnContext: { accept: [] } }],
    ["clockSkewSeconds", { clockSkewSeconds: Number.NaN }],
  ])("a bad %s is named", async (name, options) => {
    await expect(verifierWith(options)).rejects.toThrow(`${name} must be`);
  });

  test.each([[{ idp: { entityId: idp.entityId, certificates: [sp.key] } }], [{ decryptionKeys: [sp.certificate] }]])(
    "a key and a certificate in each other's place are refused",
    async (options) => {
      expect((await refusal(verifierWith(options))).code).toBe("certificate");
    },
  );

  test("an invalid time is an error, not a time at which everything passes", async () => {
    await expect(verifier.verify(base64(valid), { now: new Date("never") })).rejects.toThrow(TypeError);
  });

  test("the time is the present unless given", async () => {
    expect((await verifier.verify(base64(await respond({ now: Date.now() })))).nameId).toBe("mona");
  });
});
