import * as fc from "fast-check";
import { expect } from "vitest";
import { SamlError } from "../../src/saml/index.ts";
import { encrypt } from "../support/encrypt.ts";
import { testProperty } from "../support/property.ts";
import { cut, NOW, respond, sp, verify } from "../support/sp.ts";

const facts = {
  id: "_assertion",
  nameId: "mona@example.com",
  inResponseTo: "_request",
  sessionNotOnOrAfter: NOW + 86_400_000,
  attributes: { groups: ["R&D", "ops"], name: "Zoë" },
};
const encrypted = (cipher) => ({ wrapAssertion: (xml) => encrypt(xml, sp.certificate, { cipher }) });
const originals = await Promise.all(
  [
    { signed: "assertion" },
    { signed: "response" },
    { signed: "both" },
    { signed: "assertion", ...encrypted("aes128-cbc") },
    { signed: "response", ...encrypted("aes256-gcm") },
  ].map((options) => respond({ ...facts, ...options })),
);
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
const WRAPPERS = ["samlp:Extensions", "saml:Advice", "saml:Assertion", "saml:EncryptedAssertion", "ds:Object"];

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

testProperty(
  "a mutated response is refused with a SamlError, or yields the very same identity",
  1000,
  fc.property(fc.nat(originals.length - 1), steps, async (original, mutations) => {
    const xml = mutations.reduce((text, [name, a, b]) => MUTATIONS[name](text, a, b), originals[original]);
    const outcome = await verify(xml).catch((error) => error);
    if (!(outcome instanceof SamlError)) expect(outcome, xml).toEqual(identity);
  }),
);
