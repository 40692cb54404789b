import { describe, expect, test } from "vitest";
import { utf8 } from "../../src/base/bytes.ts";
import { parseInScope, parseXml, soleElement } from "../../src/protocol/xml/parse.ts";
import { attribute, child, children, text, XML_NS, XMLNS_NS } from "../../src/protocol/xml/tree.ts";
import { element } from "../../src/protocol/xml/write.ts";

const withCode = (code) => expect.objectContaining({ code });
const repeat = (count, write) => Array.from({ length: count }, (_, index) => write(index)).join("");

test.each([
  ["a DOCTYPE", "<!DOCTYPE a><a/>"],
  ["an entity declaration", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'],
  ["a DOCTYPE inside the root", "<a><!DOCTYPE a></a>"],
  ["a processing instruction", "<a>b<?c d?></a>"],
  ["a processing instruction before the root", '<?xml-stylesheet href="a"?><a/>'],
  ["a second declaration", '<?xml version="1.0"?><?xml version="1.0"?><a/>'],
  ["XML 1.1", '<?xml version="1.1"?><a/>'],
  ["a control character", "<a>\x01</a>"],
  ["a NUL in a comment", "<a><!--\0--></a>"],
  ["U+FFFF", "<a>\uFFFF</a>"],
  ["a lone surrogate", "<a>\uD800</a>"],
  ["a reference to NUL", "<a>&#0;</a>"],
  ["a reference to a control character in an attribute", '<a b="&#x1B;"/>'],
  ["references to the halves of a surrogate pair", "<a>&#xD83D;&#xDE00;</a>"],
  ["a reference beyond Unicode", "<a>&#x110000;</a>"],
  ["a bare ampersand", "<a>b & c</a>"],
  ["a bare ampersand in an attribute", '<a b="c&d"/>'],
  ["a reference with no semicolon", "<a>&amp</a>"],
  ["an HTML entity", "<a>&nbsp;</a>"],
  ["]]> in text", "<a>]]></a>"],
  ["< in an attribute", '<a b="<"/>'],
  ["an unquoted attribute", "<a b=c/>"],
  ["an attribute with no value", "<a b/>"],
  ["attributes with no space between them", '<a b="1"c="2"/>'],
  ["U+0080 as a space", '<a\x80b="1"/>'],
  ["U+2028 as a space", '<a\u2028b="1"/>'],
  ["a repeated attribute", '<a b="1" b="2"/>'],
  ["one attribute under two prefixes", '<a xmlns:p="urn:u" xmlns:q="urn:u" p:b="1" q:b="2"/>'],
  ["rebinding xml", '<a xmlns:xml="urn:u"/>'],
  ["another prefix for the xml namespace", `<a xmlns:p="${XML_NS}"/>`],
  ["declaring xmlns", '<a xmlns:xmlns="urn:u"/>'],
  ["a prefix for the xmlns namespace", `<a xmlns:p="${XMLNS_NS}"/>`],
  ["an empty prefixed namespace", '<a xmlns:p=""/>'],
  ["an undeclared prefix", "<p:a/>"],
  ["an undeclared prefix that every object has", '<a constructor:b="1"/>'],
  ["two colons in a name", '<p:a:b xmlns:p="urn:u"/>'],
  ["-- in a comment", "<a><!-- b -- c --></a>"],
  ["an unclosed comment", "<a><!-- </a>"],
  ["CDATA outside the root", "<![CDATA[b]]><a/>"],
  ["text after the root", "<a/>b"],
  ["two roots", "<a/><a/>"],
  ["crossed tags", "<a><b></a></b>"],
  ["an extra end tag", "<a></a></a>"],
  ["a document that is cut short", "<a><b/>"],
  ["nothing", ""],
])("refuses %s", (_, xml) => {
  expect(() => parseXml(xml)).toThrow(withCode("malformed"));
});

test.each([
  ["U+0085, U+2028 and U+2029 as they are", "<a>b\u0085\u2028\u2029c</a>", "b\u0085\u2028\u2029c"],
  ["CRLF and CR as line feeds", "<a>b\r\nc\rd</a>", "b\nc\nd"],
  ["a referenced CR as a CR", "<a>b&#13;c</a>", "b\rc"],
  ["U+FFFD", "<a>\uFFFD</a>", "\uFFFD"],
  ["a BOM and space before the declaration", '\uFEFF \n<?xml version="1.0" standalone="yes"?><a>b</a>', "b"],
  ["references only once", "<a>&amp;lt;&#x1F600;</a>", "&lt;\u{1F600}"],
  ["text across comments and CDATA", "<a>b<!--c-->d<![CDATA[<&]]>e</a>", "bd<&e"],
  ["without outer XML whitespace, but with other spaces", "<a> \t\n\u00A0b\u2003\n</a>", "\u00A0b\u2003"],
])("reads %s", (_, xml, expected) => {
  expect(text(parseXml(xml))).toBe(expected);
});

test("literal whitespace in an attribute becomes a space, and referenced whitespace stays", () => {
  expect(attribute(parseXml('<a b="c\t\r\nd&#9;&#10;e"/>'), "b")).toBe("c  d\t\ne");
});

describe.each([
  ["levels of nesting", 64, (count) => "<a>".repeat(count) + "</a>".repeat(count)],
  ["attributes an element", 256, (count) => `<a${repeat(count, (index) => ` b${index}=""`)}/>`],
  [
    "namespaces in scope",
    256,
    (count) => `<a xmlns="urn:u"><b${repeat(count - 1, (index) => ` xmlns:p${index}="urn:u"`)}/></a>`,
  ],
  ["characters in a namespace name", 256, (count) => `<a xmlns="${"u".repeat(count)}"/>`],
  ["elements", 20_000, (count) => `<a>${"<b/>".repeat(count - 1)}</a>`],
  ["nodes", 60_000, (count) => `<a>${"<!---->".repeat(count - 1)}</a>`],
])("%s", (what, limit, write) => {
  test(`${limit} are read, and one more is refused by name`, () => {
    expect(parseXml(write(limit)).localName).toBe("a");
    expect(() => parseXml(write(limit + 1))).toThrow(withCode("too_large"));
    expect(() => parseXml(write(limit + 1))).toThrow(what);
  });
});

test("a limit is enforced before a tree is built", () => {
  // Only the tree builder would notice the undeclared prefix, which comes first.
  expect(() => parseXml(`<p:a>${"<b>".repeat(64)}`)).toThrow(withCode("too_large"));
});

describe("a fragment", () => {
  const scope = new Map([["p", "urn:u"]]);

  test("uses the prefixes that it is lent, and may have a declaration", () => {
    expect(soleElement(parseInScope(utf8('<?xml version="1.0"?>\n<p:a/>\n'), scope)).namespaceURI).toBe("urn:u");
  });

  test.each(["", "<a/><a/>", "b<a/>", "<a/>b", "<!--b--><a/>", "<a/></scope><scope>"])("%j is refused", (xml) => {
    expect(() => soleElement(parseInScope(utf8(xml), scope))).toThrow(withCode("malformed"));
  });
});

describe("finding", () => {
  const root = parseXml(
    '<a xmlns:p="urn:u" xmlns:q="urn:u" p:ID="1"><p:b/><q:b/><p:c xmlns:p="urn:other"/><d><p:c/></d></a>',
  );

  test("goes by namespace, among direct children", () => {
    expect(children(root, "urn:u", "b")).toHaveLength(2);
    expect(child(root, "urn:u", "c")).toBeNull();
    expect(attribute(root, "ID")).toBeNull();
  });

  test("refuses to choose between two", () => {
    expect(() => child(root, "urn:u", "b")).toThrow(withCode("malformed"));
  });
});

describe("writing", () => {
  test("any text reads back unchanged", () => {
    const value = "a<&>\"'\t\r\n]]>\u{1F600}b";
    const written = parseXml(element("a", { b: value }, value).xml);
    expect([attribute(written, "b"), text(written)]).toEqual([value, value]);
  });

  test("refuses a character that XML cannot hold", () => {
    expect(() => element("a", {}, "\0")).toThrow(withCode("malformed"));
  });
});
