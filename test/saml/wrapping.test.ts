/** Rearrangements of a validly signed response. XSW1 to XSW8 are the customary names of the wrapping attacks. */
import { describe, expect, test } from "vitest";
import { SAML } from "../../src/protocol/saml/values.ts";
import { change, codeOf, cut, idp, respond, verify } from "../support/sp.ts";

const newId = change(/ ID="[^"]*"/, ' ID="_forged"');
const asAdmin = change(">mona<", ">admin<");
const append = (parent, content) => change(/<\/[\w:]+>$/, (end) => content + end)(parent);

describe("with the Response signed", async () => {
  const valid = await respond({ signed: "response" });
  const signature = cut(valid, "ds:Signature");
  const original = valid.replace(signature, "");

  describe.each([
    ["XSW1: the original inside the signature", append(signature, original)],
    ["XSW2: the original before the signature", original + signature],
  ])("%s", (_, arrangement) => {
    test("under new IDs", async () => {
      expect(await codeOf(asAdmin(valid).replaceAll(' ID="', ' ID="_forged').replace(signature, arrangement))).toBe(
        "bad_signature",
      );
    });

    test("with every ID kept", async () => {
      expect(await codeOf(asAdmin(valid).replace(signature, arrangement))).toBe("malformed");
    });
  });

  // The forged assertion has an ID of its own here, so that the check on repeated IDs cannot be what refuses it.
  const forged = newId(asAdmin(cut(valid, "saml:Assertion")));
  const forgedResponse = newId(valid).replace(cut(valid, "saml:Assertion"), forged);

  test("the signed Response in the Extensions of an unsigned one", async () => {
    const xml = forgedResponse.replace(signature, `<samlp:Extensions>${valid}</samlp:Extensions>`);
    expect(await codeOf(xml.replace(' ID="_forged"', ' ID="_outer"'))).toBe("unsigned");
  });

  test("an assertion in the signature's Object, which no digest covers, is not read", async () => {
    const xml = valid.replace(signature, append(signature, `<ds:Object>${forged}</ds:Object>`));
    expect((await verify(xml)).nameId).toBe("mona");
  });

  test("an assertion added to a signed failure", async () => {
    const editResponse = (xml) => xml.replace(cut(xml, "saml:Assertion"), "");
    expect(await codeOf(append(await respond({ signed: "response", editResponse }), forged))).toBe("bad_signature");
  });
});

describe("with the assertion signed", async () => {
  const valid = await respond();
  const signed = cut(valid, "saml:Assertion");
  const signature = cut(valid, "ds:Signature");
  const original = signed.replace(signature, "");
  const forged = newId(asAdmin(original));
  const forgedWith = (content) => change("</saml:Issuer>", (end) => end + content)(forged);
  const signedInfo = cut(valid, "ds:SignedInfo");

  test.each([
    ["XSW3: a forgery before the original", forged + signed, "assertion_count"],
    ["a forgery after the original", signed + forged, "assertion_count"],
    ["XSW4: the original inside a forgery", append(forged, signed), "unsigned"],
    ["XSW5: the signature on a forgery, the original after it", forgedWith(signature) + original, "assertion_count"],
    ["XSW6: the original inside the signature of a forgery", forgedWith(append(signature, original)), "bad_signature"],
    ["XSW7: the original in Extensions", `<samlp:Extensions>${signed}</samlp:Extensions>${forged}`, "unsigned"],
    [
      "XSW8: the original in an Object of a forgery's signature",
      forgedWith(append(signature, `<ds:Object>${original}</ds:Object>`)),
      "bad_signature",
    ],
    ["the original in a forgery's Advice", append(forged, `<saml:Advice>${signed}</saml:Advice>`), "unsigned"],
    ["the original in Extensions, and no other", `<samlp:Extensions>${signed}</samlp:Extensions>`, "assertion_count"],
    ["a forgery with the original's ID", append(asAdmin(signed), original), "malformed"],
    ["the signature moved up to the Response", signature + original, "bad_signature"],
    ["the signature moved down into the Subject", original.replace("<saml:Subject>", `$&${signature}`), "unsigned"],
    ["the signature twice", signed.replace(signature, signature + signature), "bad_signature"],
    ["SignedInfo twice", signed.replace(signedInfo, signedInfo + signedInfo), "bad_signature"],
    ["SignedInfo moved into an Object", signed.replace(signedInfo, "<ds:Object>$&</ds:Object>"), "bad_signature"],
    ["a signature in another namespace", signed.replaceAll('2000/09/xmldsig#"', '2000/09/xmldsig"'), "unsigned"],
    ["an EncryptedAssertion as well", `${signed}<saml:EncryptedAssertion/>`, "assertion_count"],
    ["a forgery under another prefix", signed + forged.replace(/(?<=<\/?|xmlns:)saml/g, "x"), "assertion_count"],
    ["a processing instruction that cuts the NameID", signed.replace("mona", "mo<?x na?>"), "malformed"],
  ])("%s", async (_, arrangement, code) => {
    expect(await codeOf(change(signed, () => arrangement)(valid))).toBe(code);
  });

  test("a forgery's digest in a comment inside DigestValue", async () => {
    const digestOf = (xml) => /(?<=<ds:DigestValue>)[^<]+/.exec(xml)[0];
    const digest = digestOf(await idp.sign(asAdmin(original)));
    expect(await codeOf(change("<ds:DigestValue>", `$&<!--${digest}-->`)(asAdmin(valid)))).toBe("bad_signature");
  });

  test("a look-alike assertion in another namespace is not read", async () => {
    const lookAlike = change(SAML, "urn:other")(forged);
    expect((await verify(valid.replace(signed, lookAlike + signed))).nameId).toBe("mona");
  });

  test.each(["<!---->", "<![CDATA[]]>"])("%s cannot cut a value short", async (cutter) => {
    const nameId = "admin@example.com.evil.example";
    const xml = change(/(?=\.evil)/g, cutter)(await respond({ nameId, attributes: { mail: nameId } }));
    expect(await verify(xml)).toMatchObject({ nameId, attributes: { mail: [nameId] } });
  });

  test("nothing is read from the unsigned Response", async () => {
    const edited = valid
      .replace(/Destination="[^"]*"/, 'Destination="https://elsewhere.example" InResponseTo="_planted"')
      .replace(idp.entityId, "urn:another-idp");
    expect(await verify(edited)).toMatchObject({ issuer: idp.entityId, inResponseTo: null });
  });

  test("an assertion that the IdP put in Advice lends no value", async () => {
    const advice = `<saml:Advice>${newId(cut(await respond({ attributes: { role: "admin" } }), "saml:Assertion"))}</saml:Advice>`;
    const xml = respond({ editAssertion: change("<saml:AuthnStatement", `${advice}$&`) });
    expect((await verify(xml)).attributes).toEqual({});
  });
});
