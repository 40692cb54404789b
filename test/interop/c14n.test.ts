import { createHash } from "node:crypto";
import * as fc from "fast-check";
import { expect } from "vitest";
import { canonicalize } from "../../src/xml/c14n.ts";
import { parseXml } from "../../src/xml/parse.ts";
import { childElements } from "../../src/xml/tree.ts";
import { DSIG, EXCLUSIVE_C14N, SHA256 } from "../../src/xmlsec/algorithms.ts";
import { testProperty } from "../support/property.ts";
import { scratchFolder } from "../support/tools.ts";

const { save, run } = scratchFolder();
save("hmac.key", "only the digests are compared");

const INCLUSIVE_C14N = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315";
// U+FF21 and U+10400 are ordered one way by code point and the other way by UTF-16 unit.
const PREFIXES = ["a", "b", "B", "ab", "é", "\uFF21", "\u{10400}", "__proto__"];
const NAMES = ["a", "b", "A", "a-b", "a.b", "é", "\uFF21", "\u{10400}", "script", "constructor", "xmlnsx"];
// libxml2 canonicalizes only absolute ASCII URIs, and does not escape them.
const URIS = ["urn:a", "urn:b", "urn:B", "urn:a:b", "http://example.com/?q=1#f", "http://www.w3.org/1999/xhtml"];
const CHARACTERS = [
  ..."a ]>\t\n\r\u0085\u00A0\u2028\u2029\uFEFF\uFFFDé\u{1F600}",
  ...["\r\n", "&amp;", "&lt;", "&gt;", "&quot;", "&apos;", "&#9;", "&#xA;", "&#13;", "&#x20;", "&#x1F600;", "&amp;lt;"],
];

const textOf = (...more) =>
  fc
    .array(fc.constantFrom(...CHARACTERS, ...more), { maxLength: 6 })
    .map((parts) => parts.join("").replaceAll("]>", "] >"));
const prefix = fc.constantFrom("", "", ...PREFIXES);
const value = fc.oneof(
  textOf("'").map((text) => `"${text}"`),
  textOf('"').map((text) => `'${text}'`),
);
const tag = fc.record({
  prefix,
  name: fc.constantFrom(...NAMES),
  declarations: fc.array(fc.tuple(prefix, fc.constantFrom("", ...URIS)), { maxLength: 4 }),
  attributes: fc.array(fc.tuple(fc.oneof(prefix, prefix, fc.constant("xml")), fc.constantFrom(...NAMES), value), {
    maxLength: 5,
  }),
  space: fc.constantFrom(" ", "\n", "\t ", "\r\n"),
});
const leaf = fc.oneof(
  textOf('"', "'").map((text) => `${text}.`),
  textOf("<", "&").map((text) => `<![CDATA[${text}]]>`),
  textOf("<", "&").map((text) => `<!--${text}-->`),
);
const tree = (depth) =>
  fc.record({ tag, content: fc.array(depth === 0 ? leaf : fc.oneof(leaf, tree(depth - 1)), { maxLength: 4 }) });

/** Writes a tree, leaving out what would break the namespace rules where it stands. */
function write(node, outerScope) {
  if (typeof node === "string") return node;
  const { tag, content, id } = node;
  const declared = new Map(tag.declarations.filter(([name, uri]) => uri !== "" || name === ""));
  const scope = new Map([...outerScope, ...declared]);
  const qualify = (name, local) => (name !== "" && scope.has(name) ? `${name}:${local}` : local);
  const attributes = new Map();
  for (const [name, local, quoted] of tag.attributes) {
    attributes.set(`${(name && scope.get(name)) ?? ""} ${local}`, `${qualify(name, local)}=${quoted}`);
  }
  const parts = [
    ...attributes.values(),
    ...[...declared].map(([name, uri]) => `xmlns${name && `:${name}`}="${uri}"`),
    ...(id ? [`ID="${id}"`] : []),
  ];
  const name = id ?? qualify(tag.prefix, tag.name);
  const start = `<${[name, ...parts].join(tag.space)}`;
  const inner = content.map((child) => write(child, scope)).join("");
  return inner === "" ? `${start}/>` : `${start}>${inner}</${name}${tag.space}>`;
}

/** xmllint canonicalizes only whole documents. For a subtree, xmlsec1 has libxml2 do it and reports the digest. */
function signatureTemplate(methods) {
  const references = methods.map(({ exclusive, withComments, prefixList }) => {
    const algorithm = exclusive
      ? EXCLUSIVE_C14N + (withComments ? "WithComments" : "")
      : INCLUSIVE_C14N + (withComments ? "#WithComments" : "");
    const list = prefixList?.length
      ? `<InclusiveNamespaces xmlns="${EXCLUSIVE_C14N}" PrefixList="${prefixList.join(" ")}"/>`
      : "";
    return `<Reference URI="#xpointer(id('apex'))"><Transforms><Transform Algorithm="${algorithm}">${list}</Transform>
      </Transforms><DigestMethod Algorithm="${SHA256}"/><DigestValue/></Reference>`;
  });
  return `<Signature xmlns="${DSIG}"><SignedInfo><CanonicalizationMethod Algorithm="${EXCLUSIVE_C14N}"/>
    <SignatureMethod Algorithm="${DSIG}hmac-sha1"/>${references.join("")}</SignedInfo><SignatureValue/></Signature>`;
}

const prefixLists = fc.uniqueArray(fc.constantFrom("#default", ...PREFIXES), { maxLength: 4 });

testProperty(
  "our canonical form equals libxml2's, for a document and for a subtree",
  150,
  fc.property(tag, tag, tree(3), prefixLists, (outer, inner, subtree, prefixList) => {
    const methods = [true, false].flatMap((withComments) => [
      { exclusive: false, withComments },
      { exclusive: true, withComments },
      { exclusive: true, withComments, prefixList },
    ]);
    const parent = { tag: inner, content: [{ ...subtree, id: "apex" }] };
    const xml = write({ tag: outer, content: [parent, signatureTemplate(methods)] }, new Map([["xml", "xml"]]));
    const file = save("document.xml", xml);
    const root = parseXml(xml);
    expect(canonicalize(root, { exclusive: false, withComments: true })).toBe(run("xmllint", ["--c14n", file]));
    expect(canonicalize(root, { exclusive: true, withComments: true })).toBe(run("xmllint", ["--exc-c14n", file]));

    const [apex] = childElements(childElements(root)[0]);
    const signed = run("xmlsec1", ["--sign", "--hmackey", "hmac.key", "--id-attr:ID", "apex", file]);
    const theirs = [...signed.matchAll(/<DigestValue>([^<]+)</g)].map((match) => match[1]);
    const ours = methods.map((method) => createHash("sha256").update(canonicalize(apex, method)).digest("base64"));
    expect(ours, xml).toEqual(theirs);
  }),
);
