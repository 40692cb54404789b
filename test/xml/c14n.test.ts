import { expect, test } from "vitest";
import { canonicalize } from "../../src/protocol/xml/c14n.ts";
import { parseXml } from "../../src/protocol/xml/parse.ts";
import { childElements } from "../../src/protocol/xml/tree.ts";

const EXCLUSIVE = { exclusive: true, withComments: false };
const INCLUSIVE = { exclusive: false, withComments: false };

const [apex] = childElements(
  parseXml('<r xmlns="urn:d" xmlns:p="urn:p" xmlns:q="urn:q" xml:lang="en"><p:a><!--c--><b/></p:a></r>'),
);

test.each([
  [EXCLUSIVE, '<p:a xmlns:p="urn:p"><b xmlns="urn:d"></b></p:a>'],
  [{ ...EXCLUSIVE, withComments: true }, '<p:a xmlns:p="urn:p"><!--c--><b xmlns="urn:d"></b></p:a>'],
  [{ ...EXCLUSIVE, prefixList: ["q", "z"] }, '<p:a xmlns:p="urn:p" xmlns:q="urn:q"><b xmlns="urn:d"></b></p:a>'],
  [{ ...EXCLUSIVE, prefixList: ["#default"] }, '<p:a xmlns="urn:d" xmlns:p="urn:p"><b></b></p:a>'],
  [INCLUSIVE, '<p:a xmlns="urn:d" xmlns:p="urn:p" xmlns:q="urn:q" xml:lang="en"><b></b></p:a>'],
])("a subtree under %j", (method, expected) => {
  expect(canonicalize(apex, method)).toBe(expected);
});

test.each([
  ["escapes", `<a b='"&#9;&#13;>'>&#13;><![CDATA[<&]]></a>`, '<a b="&quot;&#x9;&#xD;>">&#xD;&gt;&lt;&amp;</a>'],
  ["undeclares the default", '<a xmlns="urn:d"><b xmlns=""/></a>', '<a xmlns="urn:d"><b xmlns=""></b></a>'],
  ["drops a needless undeclaration", '<a xmlns=""/>', "<a></a>"],
  ["sorts by code point", '<a \u{10400}="" \uFF21="" b="" B=""/>', '<a B="" b="" \uFF21="" \u{10400}=""></a>'],
  [
    "sorts attributes by namespace, not by prefix",
    '<a xmlns:q="urn:1" xmlns:p="urn:2" p:a="" q:b="" z=""/>',
    '<a xmlns:p="urn:2" xmlns:q="urn:1" z="" q:b="" p:a=""></a>',
  ],
])("%s", (_, xml, expected) => {
  expect(canonicalize(parseXml(xml), EXCLUSIVE)).toBe(expected);
});

test("leaves out one element and keeps the text around it", () => {
  const root = parseXml("<a>b<c><d/></c>e</a>");
  expect(canonicalize(root, EXCLUSIVE, childElements(root)[0])).toBe("<a>be</a>");
});

test("throws on a node of a type that it does not handle", () => {
  const root = parseXml("<a/>");
  root.appendChild(root.ownerDocument.createProcessingInstruction("b", "c"));
  expect(() => canonicalize(root, EXCLUSIVE)).toThrow(expect.objectContaining({ code: "malformed" }));
});

test("refuses to repeat a declaration into a vast output", () => {
  const root = parseXml(`<a xmlns:p="${"u".repeat(256)}">${"<p:b/>".repeat(19_000)}</a>`);
  expect(() => canonicalize(root, EXCLUSIVE)).toThrow(expect.objectContaining({ code: "too_large" }));
});
