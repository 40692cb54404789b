import { describe, expect, test } from "vitest";
import { SAML } from "../../src/protocol/saml/values.ts";
import { CIPHERS, encrypt } from "../support/encrypt.ts";
import { change, codeOf, cut, refusal, respond, sp, stranger, verify } from "../support/sp.ts";

const value = (content) => `<saml:AttributeValue>${content}</saml:AttributeValue>`;
const attribute = (content) => `<saml:Attribute Name="team">${content}</saml:Attribute>`;
const seal = (xml, container, { to = sp, ...options } = {}) => encrypt(xml, to.certificate, { container, ...options });

/** A response whose AttributeStatement holds this XML. */
async function stating(xml, facts = {}) {
  const statement = `<saml:AttributeStatement>${await xml}</saml:AttributeStatement>`;
  return respond({ ...facts, editAssertion: change("</saml:Assertion>", `${statement}$&`) });
}

const sealedAttribute = (options) => seal(attribute(value("R&amp;D")), "EncryptedAttribute", options);
const inValue = async (sealed) => attribute(value(await sealed));

/** Each says that the team is "R&D". */
const OTHER_FORMS = [
  [
    "an EncryptedID as a value",
    (options) => inValue(seal("<saml:NameID>R&amp;D</saml:NameID>", "EncryptedID", options)),
  ],
  ["a value's text", (options) => inValue(seal("R&amp;D", null, options))],
  ["a value", async (options) => attribute(await seal(value("R&amp;D"), null, options))],
  ["an attribute with no container", (options) => seal(attribute(value("R&amp;D")), null, options)],
  [
    "a value inside an EncryptedAttribute",
    async (options) => seal(await inValue(seal("R&amp;D", null, options)), "EncryptedAttribute"),
  ],
];

describe.each([["an EncryptedAttribute", sealedAttribute], ...OTHER_FORMS])("%s", (_, write) => {
  const read = { attributes: { team: ["R&D"] }, warnings: [] };

  test.each([...CIPHERS.map((cipher) => ({ cipher })), { keyBeside: true }])("decrypts with %j", async (options) => {
    expect(await verify(stating(write(options)))).toMatchObject(read);
  });

  test.each(["assertion", "response", "both"])(
    "decrypts in an encrypted assertion, with the %s signed",
    async (signed) => {
      const wrapAssertion = (xml) => encrypt(xml, sp.certificate);
      expect(await verify(stating(write(), { signed, wrapAssertion }))).toMatchObject(read);
    },
  );

  test("is refused when it is damaged", async () => {
    const editCiphertext = (bytes) => bytes.with(-1, bytes.at(-1) ^ 1);
    expect(await codeOf(stating(write({ editCiphertext })))).toBe("decryption_failed");
  });

  test("cannot be added after signing, and proves nothing without a signature", async () => {
    const added = change("</saml:AttributeStatement>", `${await write()}$&`)(await stating(attribute("")));
    expect(await codeOf(added)).toBe("bad_signature");
    expect(await codeOf(stating(write(), { signed: "none" }))).toBe("unsigned");
  });
});

describe.each([
  ["for another key", (write) => write({ to: stranger })],
  ["under RSA PKCS#1 v1.5", async (write) => change("rsa-oaep-mgf1p", "rsa-1_5")(await write())],
  ["under Triple DES", async (write) => change("aes256-gcm", "tripledes-cbc")(await write())],
  [
    "with five keys",
    async (write) => change(/<xenc:EncryptedKey.*<\/xenc:EncryptedKey>/, "$&".repeat(5))(await write()),
  ],
])("encrypted %s", (_, spoil) => {
  test.each(OTHER_FORMS.slice(0, -1))("%s is refused", async (_, write) => {
    expect(await codeOf(stating(spoil(write)))).toBe("decryption_failed");
  });

  test("an EncryptedAttribute is left out, with a warning", async () => {
    const { attributes, warnings } = await verify(stating(spoil(sealedAttribute)));
    expect([attributes, warnings]).toEqual([{}, [expect.stringContaining("could not be decrypted")]]);
  });
});

test.each([
  ["another element", "<saml:NameID>admin</saml:NameID>"],
  ["two attributes", attribute("").repeat(2)],
  ["a DOCTYPE", `<!DOCTYPE a>${attribute("")}`],
  ["a way out of its place", `${attribute("")}</scope><scope>`],
])("an EncryptedAttribute that holds %s is refused without quoting it", async (_, xml) => {
  const error = await refusal(verify(stating(seal(xml, "EncryptedAttribute"))));
  expect(error.message).toContain("could not be decrypted and verified");
});

test("values keep their order", async () => {
  const xml = attribute(value("a")) + (await sealedAttribute()) + attribute(value("z"));
  expect((await verify(stating(xml))).attributes).toEqual({ team: ["a", "R&D", "z"] });
});

test("a NameID's own text may be encrypted", async () => {
  const editAssertion = change(">mona<", `>${await seal("hubot", null)}<`);
  expect((await verify(respond({ editAssertion }))).nameId).toBe("hubot");
});

test("the rules apply to what was decrypted", async () => {
  const audience = "<saml:AudienceRestriction><saml:Audience>urn:other</saml:Audience></saml:AudienceRestriction>";
  const editAssertion = change("</saml:Conditions>", `${await seal(audience, null)}$&`);
  expect(await codeOf(respond({ editAssertion }))).toBe("audience");
});

test("changing a namespace that no signature covers cannot hide a value", async () => {
  const sealed = seal(attribute("<x:AttributeValue>banned</x:AttributeValue>"), "EncryptedAttribute");
  const xml = await stating(sealed, { editResponse: change("<samlp:Response", `$& xmlns:x="${SAML}"`) });
  expect((await verify(xml)).attributes).toEqual({ team: ["banned"] });
  expect(await codeOf(change(`xmlns:x="${SAML}"`, 'xmlns:x="urn:x"')(xml))).toBe("decryption_failed");
});

test("Advice may be encrypted for someone else", async () => {
  const advice = await seal(cut(await respond(), "saml:Assertion"), "EncryptedAssertion", { to: stranger });
  const editAssertion = change("</saml:Conditions>", `$&<saml:Advice>${advice}</saml:Advice>`);
  expect((await verify(respond({ editAssertion }))).nameId).toBe("mona");
});

describe("limits", () => {
  test("64 parts are decrypted, and 65 are not, even one inside another", async () => {
    const one = await sealedAttribute();
    expect((await verify(stating(one.repeat(64)))).attributes.team).toHaveLength(64);
    expect(await codeOf(stating(one.repeat(65)))).toBe("too_large");
    expect(await codeOf(stating(seal(one.repeat(64), null)))).toBe("too_large");
  });

  test("nesting is counted through the plaintexts", async () => {
    const nest = (xml) => "<a>".repeat(40) + xml + "</a>".repeat(40);
    expect((await verify(stating(inValue(seal(nest("x"), null))))).attributes).toEqual({ team: ["x"] });
    expect(await codeOf(stating(inValue(nest(await seal(nest("x"), null)))))).toBe("too_large");
  });

  test("nodes are counted across the plaintexts", async () => {
    const half = await inValue(seal("<a/>b".repeat(16_000), null));
    expect((await verify(stating(half))).nameId).toBe("mona");
    expect(await codeOf(stating(half + half))).toBe("too_large");
  });
});
