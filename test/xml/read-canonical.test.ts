import * as fc from "fast-check";
import { expect, test } from "vitest";
import { canonicalize } from "../../src/protocol/xml/c14n.ts";
import { parseXml } from "../../src/protocol/xml/parse.ts";
import { readCanonical } from "../../src/protocol/xml/read-canonical.ts";
import { attributesOf, childElements, isElement, XML_NS } from "../../src/protocol/xml/tree.ts";
import { prefixLists, tag, tree, write } from "../support/documents.ts";
import { testProperty } from "../support/property.ts";

const withCode = (code) => expect.objectContaining({ code });

/** Everything that either tree can tell, as plain values. */
function shapeOf(node) {
  if (!isElement(node)) return [node.nodeType, node.nodeValue];
  const attributes = attributesOf(node).map((one) => [
    one.name,
    one.prefix,
    one.localName,
    one.namespaceURI,
    one.value,
  ]);
  const content = [];
  for (let inner = node.firstChild; inner; inner = inner.nextSibling) content.push(shapeOf(inner));
  return [node.tagName, node.localName, node.namespaceURI, attributes, content];
}

const method = fc.record({ exclusive: fc.boolean(), withComments: fc.boolean(), prefixList: prefixLists });
const canonicalText = fc.tuple(tag, tree(3), method).map(([outer, subtree, chosen]) => {
  // Each child comes twice, as the reader takes a shorter way through a tag that repeats.
  const doubled = { ...subtree, content: subtree.content.flatMap((node) => [node, node]) };
  const [apex] = childElements(parseXml(write({ tag: outer, content: [doubled] })));
  return canonicalize(apex, chosen);
});

testProperty(
  "the reader and xmldom see the same tree in any canonical form",
  300,
  fc.property(canonicalText, (text) => {
    expect(shapeOf(readCanonical(text)), text).toEqual(shapeOf(parseXml(text)));
  }),
);

const SNIPPETS = [
  ...["", ..."<>&\"' \t\r\n\0=:/-a1\u0080\u00D7\uFEFF\uD800", "<a></a>", "<a/>", "<!---->", "<![CDATA[a]]>", "<?a?>"],
  ...["&amp;", "&gt;", "&quot;", "&apos;", "&#xD;", "&#xd;", "&#x9;", "&#13;", ' a=""', ' a:a=""', ' xml:a=""'],
  ...[
    ' xmlns=""',
    ' xmlns="urn:a"',
    ' xmlns:a=""',
    ' xmlns:a="urn:a"',
    ` xmlns:xml="${XML_NS}"`,
    ' xmlns:xmlns="urn:a"',
  ],
];

function attempt(read) {
  try {
    return read();
  } catch (error) {
    expect(error.code).toBe("malformed");
    return null;
  }
}

const edit = fc.tuple(fc.noBias(fc.nat()), fc.boolean(), fc.nat(2), fc.constantFrom(...SNIPPETS));

testProperty(
  "the reader takes an edited text exactly when it is still canonical",
  300,
  fc.property(canonicalText, fc.array(edit, { minLength: 5, maxLength: 5 }), (original, edits) => {
    const joints = [...original.matchAll(/[ >]/g)].map(({ index }) => index);
    for (const [place, atJoint, removed, snippet] of edits) {
      const at = atJoint ? joints[place % joints.length] : place % (original.length + 1);
      const text = original.slice(0, at) + snippet + original.slice(at + removed);
      const parsed = attempt(() => parseXml(text));
      const isCanonical = parsed && canonicalize(parsed, { exclusive: false, withComments: true }) === text;
      const read = attempt(() => readCanonical(text));
      expect(read && shapeOf(read), text).toEqual(isCanonical ? shapeOf(parsed) : null);
    }
  }),
);

test.each([
  ...["", "a", "<a>", "<a/>", "<a></b>", "<a></a >", "<a ></a>", " <a></a>", "<a></a>\n", "<a></a><a></a>"],
  ...['<?xml version="1.0"?><a></a>', "<!DOCTYPE a><a></a>", "<!----><a></a>", "<a><![CDATA[b]]></a>"],
  ...["<a>></a>", "<a>\r</a>", "<a>&#65;</a>", "<a>&quot;</a>", "<a>&b;</a>", "<a><!--a--b--></a>", "<a>\0</a>"],
  ...["<a b='c'></a>", '<a b="\n"></a>', '<a b="&gt;"></a>', '<a c="" b=""></a>', '<a b="" b=""></a>'],
  ...['<a xmlns=""></a>', '<a b="" xmlns="urn:a"></a>', '<a xmlns="urn:a"><b xmlns="urn:a"></b></a>'],
  ...["<p:a></p:a>", '<a p:b=""></a>', "<1></1>", "<xmlns></xmlns>", '<a><b xmlns:p="urn:a"></b><p:c></p:c></a>'],
  '<a xmlns:p="urn:a" xmlns:q="urn:a" p:b="" q:b=""></a>',
])("%j is refused", (text) => {
  expect(() => readCanonical(text)).toThrow(withCode("malformed"));
});

test.each([
  ["levels", 64, (count) => "<a>".repeat(count) + "</a>".repeat(count)],
  ["nodes", 90_000, (count) => `<a>${"<b></b>".repeat(count - 1)}</a>`],
])("%s are limited to %i", (_, limit, write) => {
  expect(readCanonical(write(limit)).localName).toBe("a");
  expect(() => readCanonical(write(limit + 1))).toThrow(withCode("too_large"));
});
