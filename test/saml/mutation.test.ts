import * as fc from "fast-check";
import { expect, test } from "vitest";
import { toBase64, utf8 } from "../../src/base/bytes.ts";
import { SamlError } from "../../src/protocol/saml/index.ts";
import { SAML } from "../../src/protocol/saml/values.ts";
import { canonicalize } from "../../src/protocol/xml/c14n.ts";
import { parseXml } from "../../src/protocol/xml/parse.ts";
import { child } from "../../src/protocol/xml/tree.ts";
import { DSIG, EXCLUSIVE_C14N, MORE_2007, RSA_SHA256 } from "../../src/protocol/xmlsec/algorithms.ts";
import { encrypt } from "../support/encrypt.ts";
import { testProperty } from "../support/property.ts";
import { pssKey, resign } from "../support/resign.ts";
import { change, cut, NOW, respond, sp, verify } from "../support/sp.ts";

const facts = {
  id: "_assertion",
  nameId: "mona@example.com",
  inResponseTo: "_request",
  sessionNotOnOrAfter: NOW + 86_400_000,
  attributes: { groups: ["R&D", "ops"], name: "Zoë" },
};
const encrypted = (cipher) => ({ wrapAssertion: (xml) => encrypt(xml, sp.certificate, { cipher }) });
const seal = (xml, container) => encrypt(xml, sp.certificate, { container, cipher: "aes192-cbc" });
const plain = await respond(facts);
const [nameId, groups] = [cut(plain, "saml:NameID"), cut(plain, "saml:Attribute")];
const parts = [await seal(nameId, "EncryptedID"), await seal(groups, "EncryptedAttribute"), await seal("Zoë", null)];
const withParts = (xml) => xml.replace(nameId, parts[0]).replace(groups, parts[1]).replace("Zoë", parts[2]);

/** The plain response, with this transform in place of exclusive c14n. */
async function underInclusiveC14n(transform) {
  const assertion = child(parseXml(plain), SAML, "Assertion");
  const content = canonicalize(
    assertion,
    { exclusive: false, withComments: false },
    child(assertion, DSIG, "Signature"),
  );
  const digest = toBase64(new Uint8Array(await crypto.subtle.digest("SHA-256", utf8(content))));
  const edit = change(`<ds:Transform Algorithm="${EXCLUSIVE_C14N}"/>`, transform);
  return resign(plain, (info) => edit(info).replace(/(?<=<ds:DigestValue>)[^<]+/, digest));
}

const originals = await Promise.all([
  plain,
  ...[
    { signed: "response" },
    { signed: "both" },
    { signed: "assertion", ...encrypted("aes128-cbc") },
    { signed: "response", ...encrypted("aes256-gcm") },
    { signed: "assertion", ...encrypted("aes192-cbc") },
    { signed: "assertion", editAssertion: withParts },
    { signed: "response", editAssertion: withParts, ...encrypted("aes192-gcm") },
  ].map((options) => respond({ ...facts, ...options })),
  resign(plain, change(RSA_SHA256, `${MORE_2007}sha256-rsa-MGF1`), pssKey("SHA-256", 32)),
  underInclusiveC14n(""),
  underInclusiveC14n('<ds:Transform Algorithm="http://www.w3.org/2006/12/xml-c14n11"/>'),
]);
const identity = await verify(originals[0]);
const forged = cut(await respond({ ...facts, id: "_forged", nameId: "admin", signed: "none" }), "saml:Assertion");

const SNIPPETS = [
  ..."<>&\"' \t\r\n\0=:/-aA0\u0085\u00A0\u2028\uFEFF\u{1F600}",
  ...["<!---->", "<!--x-->", "<!--", "-->", "<![CDATA[]]>", "<![CDATA[x]]>", "<![CDATA[", "]]>", "<?x y?>"],
  ...["&#x20;", "&#xD;", "&#0;", "&amp;", "&x;", "<x/>", "<ds:Object/>", "<saml:NameID>admin</saml:NameID>"],
  forged,
];
const ATTRIBUTES = [
  ...['xmlns=""', 'xmlns="urn:x"', 'xmlns:saml="urn:x"', 'xmlns:ds="urn:x"', 'xmlns:x="urn:x" x:ID="_assertion"'],
  ...['xmlns:__proto__="urn:x"', 'xml:lang="en"', 'ID="_assertion"', 'Id="_assertion"', 'URI=""', 'InResponseTo="_x"'],
];
const WRAPPERS = [
  "samlp:Extensions",
  "saml:Advice",
  "saml:Assertion",
  "saml:EncryptedAssertion",
  "saml:EncryptedAttribute",
  "ds:Object",
];

const pick = (list, index) => list[index % list.length];
const splice = (xml, start, end, text) => xml.slice(0, start) + text + xml.slice(end);
const indexesOf = (xml, pattern) => [0, ...[...xml.matchAll(pattern)].map((match) => match.index)];
const betweenTags = (xml, index) => pick(indexesOf(xml, /(?<=>)|(?=<\/)/g), index);

/** The start and end of one of the elements. */
function span(xml, index) {
  const spans = [];
  const open = [];
  for (const { 0: tag, index: start } of xml.matchAll(/<[^<>]*>/g)) {
    if (tag.endsWith("/>")) spans.push([start, start + tag.length]);
    else if (tag.startsWith("</")) spans.push([open.pop() ?? 0, start + tag.length]);
    else open.push(start);
  }
  return pick(spans, index) ?? [0, 0];
}

const insert = (xml, at, text) => splice(xml, at, at, text);

/** Each takes the text and two numbers that choose where and what. */
const MUTATIONS = {
  insertAnywhere: (xml, a, b) => insert(xml, a % (xml.length + 1), pick(SNIPPETS, b)),
  insertBetweenTags: (xml, a, b) => insert(xml, betweenTags(xml, a), pick(SNIPPETS, b)),
  overwrite: (xml, a, b) => splice(xml, a % xml.length, (a % xml.length) + 1, String.fromCharCode(32 + (b % 95))),
  deleteText: (xml, a, b) => splice(xml, a % xml.length, (a % xml.length) + 1 + (b % 32), ""),
  addAttribute: (xml, a, b) => insert(xml, pick(indexesOf(xml, /(?<=<[\w:]+)[ >]/g), a), ` ${pick(ATTRIBUTES, b)}`),
  deleteAttribute: (xml, a) => xml.replace(pick(xml.match(/ [\w:]+="[^"]*"/g) ?? [""], a), ""),
  deleteElement: (xml, a) => splice(xml, ...span(xml, a), ""),
  replaceElement: (xml, a, b) => splice(xml, ...span(xml, a), pick(SNIPPETS, b)),
  copyElement: (xml, a, b) => insert(xml, betweenTags(xml, b), xml.slice(...span(xml, a))),
  moveElement(xml, a, b) {
    const rest = splice(xml, ...span(xml, a), "");
    return insert(rest, betweenTags(rest, b), xml.slice(...span(xml, a)));
  },
  wrapElement(xml, a, b) {
    const name = pick(WRAPPERS, b);
    return splice(xml, ...span(xml, a), `<${name}>${xml.slice(...span(xml, a))}</${name}>`);
  },
  hideInForgery(xml, a) {
    const start = xml.search(/<saml:(Encrypted)?Assertion/);
    const end = xml.lastIndexOf("</samlp:Response>");
    return splice(xml, start, end, insert(forged, betweenTags(forged, a), xml.slice(start, end)));
  },
  graftElement(xml, a, b) {
    const donor = pick(originals, a);
    return insert(xml, betweenTags(xml, b), donor.slice(...span(donor, a >> 3)));
  },
};

const place = fc.noBias(fc.nat());
const steps = fc.array(fc.tuple(fc.constantFrom(...Object.keys(MUTATIONS)), place, place), {
  minLength: 1,
  maxLength: 3,
});

test("every original yields the same identity", async () => {
  for (const xml of originals) expect(await verify(xml)).toEqual(identity);
});

testProperty(
  "a mutated response is refused with a SamlError, or yields the very same identity",
  1000,
  fc.property(fc.nat(originals.length - 1), steps, async (original, mutations) => {
    const xml = mutations.reduce((text, [name, a, b]) => MUTATIONS[name](text, a, b), originals[original]);
    const outcome = await verify(xml).catch((error) => error);
    if (!(outcome instanceof SamlError)) expect(outcome, xml).toEqual(identity);
  }),
);
