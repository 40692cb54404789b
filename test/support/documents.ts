/** Generates awkward but well-formed XML for property tests. */
import * as fc from "fast-check";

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
export const tag = fc.record({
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
export const tree = (depth) =>
  fc.record({ tag, content: fc.array(depth === 0 ? leaf : fc.oneof(leaf, tree(depth - 1)), { maxLength: 4 }) });

/** Writes a tree, leaving out what would break the namespace rules where it stands. */
export function write(node, outerScope = new Map([["xml", "xml"]])) {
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

export const prefixLists = fc.uniqueArray(fc.constantFrom("#default", ...PREFIXES), { maxLength: 4 });
