/**
 * Reads the text that `canonicalize` wrote, and refuses any other. Canonical XML has one spelling for each tree, so
 * there is nothing to repair or to normalize, and no second reading.
 */
import { canonicalize, codePointOrder } from "./c14n.ts";
import { MAX_NODES } from "./parse.ts";
import { isXmlText, MAX_DEPTH, overLimit, XmlError } from "./screen.ts";
import {
  COMMENT_NODE,
  ELEMENT_NODE,
  type Element,
  isElement,
  isForbiddenDeclaration,
  TEXT_NODE,
  XML_NS,
  XMLNS_NS,
  type XmlAttribute,
  type XmlElement,
  type XmlNode,
} from "./tree.ts";
import { ESCAPES, escapeAttribute, escapeText } from "./write.ts";

interface StartTag {
  tagName: string;
  localName: string;
  namespaceURI: string | null;
  /** Namespace declarations first, as they were written. */
  attributes: readonly XmlAttribute[];
}

/** Text or a comment. */
interface CanonicalLeaf extends XmlNode {
  nextSibling: CanonicalNode | null;
}

export type CanonicalNode = CanonicalElement | CanonicalLeaf;

/**
 * The tree that `readCanonical` builds. Its element has a private field, so no xmldom element can pass for one, and
 * code that reads claims takes only this type.
 */
export class CanonicalElement implements XmlElement {
  readonly nodeType = ELEMENT_NODE;
  readonly nodeValue = null;
  readonly #tag: StartTag;
  parentNode: CanonicalElement | null;
  firstChild: CanonicalNode | null = null;
  nextSibling: CanonicalNode | null = null;

  constructor(tag: StartTag, parent: CanonicalElement | null) {
    this.#tag = tag;
    this.parentNode = parent;
  }

  get tagName(): string {
    return this.#tag.tagName;
  }

  get localName(): string {
    return this.#tag.localName;
  }

  get namespaceURI(): string | null {
    return this.#tag.namespaceURI;
  }

  get attributes(): readonly XmlAttribute[] {
    return this.#tag.attributes;
  }

  getAttribute(name: string): string | null {
    return this.#tag.attributes.find((attribute) => attribute.name === name)?.value ?? null;
  }

  get childNodes(): CanonicalNode[] {
    const nodes: CanonicalNode[] = [];
    for (let node = this.firstChild; node; node = node.nextSibling) nodes.push(node);
    return nodes;
  }

  /** For putting plaintext where its ciphertext stood. */
  replaceChildren(nodes: readonly CanonicalNode[]): void {
    this.firstChild = nodes[0] ?? null;
    for (const [index, node] of nodes.entries()) {
      node.nextSibling = nodes[index + 1] ?? null;
      if (isElement<CanonicalElement>(node)) node.parentNode = this;
    }
  }
}

/** The canonical form may repeat namespace declarations on each element, and each counts as a node. */
const MAX_CANONICAL_NODES = 1.5 * MAX_NODES;

const TAG_NAME = /<([^ >]+)/y;
const ATTRIBUTE = / ([^ =>]+)="([^"]*)"/y;
const ASCII_QNAME = /^[A-Za-z_][\w.-]*(?::[A-Za-z_][\w.-]*)?$/;
/** An NCName, in the ranges that xmldom allows. It is slow to compile, and few documents need it. */
const NAME =
  // biome-ignore lint/suspicious/noMisleadingCharacterClass: each joiner and combining mark is meant on its own
  /^(?![-.0-9\xB7\u0300-\u036F\u203F\u2040])[\w.\-\xB7\xC0-\xD6\xD8-\xF6\xF8-\u1FFF\u200C\u200D\u203F\u2040\u2070-\u218F\u2C00-\u2FEF\u3001-\uD7FF\uF900-\uFDCF\uFDF0-\uFFFD\u{10000}-\u{10FFFF}]+$/u;
const CHARACTERS = new Map(Object.entries(ESCAPES).map(([character, reference]) => [reference, character]));

type Scope = ReadonlyMap<string, string>;

interface ReadTag extends StartTag {
  source: string;
  endTag: string;
  /** The namespaces in scope inside the element. */
  scope: Scope;
}

export function readCanonical(text: string): CanonicalElement {
  if (!isXmlText(text)) throw notCanonical("a character that XML forbids");
  return new Reader(text).read();
}

/**
 * Vouches for a parsed element that no XML signature of its own covers, such as the plaintext of a signed ciphertext.
 * Each caller must say why it may.
 */
export function adopt(element: Element): CanonicalElement {
  return readCanonical(canonicalize(element, { exclusive: false, withComments: false }));
}

class Reader {
  readonly #text: string;
  readonly #compare = codePointOrder();
  #position = 0;
  #nodes = 0;

  constructor(text: string) {
    this.#text = text;
  }

  read(): CanonicalElement {
    const root = this.#element(this.#startTag(new Map([["xml", XML_NS]])), null, 1);
    if (this.#position < this.#text.length) throw notCanonical("something after the root element");
    return root;
  }

  #element(tag: ReadTag, parent: CanonicalElement | null, depth: number): CanonicalElement {
    if (depth > MAX_DEPTH) throw overLimit("levels of nesting", MAX_DEPTH);
    this.#count(1 + tag.attributes.length);
    const element = new CanonicalElement(tag, parent);
    let last: CanonicalNode | undefined;
    let childTag: ReadTag | undefined;
    while (this.#text[this.#position + 1] !== "/" || !this.#skip(tag.endTag)) {
      let node: CanonicalNode;
      if (this.#text[this.#position] !== "<") node = this.#characters();
      else if (this.#text[this.#position + 1] === "!" && this.#skip("<!--")) node = this.#comment();
      else {
        // Siblings share a scope, so a tag that repeats the one before it, as in a list of groups, means the same.
        if (!childTag || !this.#skip(childTag.source)) childTag = this.#startTag(tag.scope);
        node = this.#element(childTag, element, depth + 1);
      }
      if (last) last.nextSibling = node;
      else element.firstChild = node;
      last = node;
    }
    return element;
  }

  #startTag(outer: Scope): ReadTag {
    const start = this.#position;
    const tagName = this.#match(TAG_NAME)?.[1] ?? "";
    const attributes: XmlAttribute[] = [];
    let declared: Map<string, string> | undefined;
    for (let match = this.#attribute(); match; match = this.#attribute()) {
      const name = match[1] as string;
      const value = decode(match[2] as string, escapeAttribute);
      const [prefix, localName] = splitName(name);
      let namespaceURI: string | null = XMLNS_NS;
      if ((prefix ?? name) === "xmlns") declared = declare(declared ?? new Map(outer), prefix ? localName : "", value);
      else namespaceURI = prefix && resolve(prefix, declared ?? outer);
      const attribute = { name, prefix, localName, namespaceURI, value };
      const before = attributes.at(-1);
      if (before && !this.#precedes(before, attribute)) throw notCanonical("attributes out of order");
      attributes.push(attribute);
    }
    if (!this.#skip(">") || tagName === "xmlns") throw notCanonical("a broken tag");
    const scope = declared ?? outer;
    const [prefix, localName] = splitName(tagName);
    const namespaceURI = prefix ? resolve(prefix, scope) : scope.get("") || null;
    const source = this.#text.slice(start, this.#position);
    return { tagName, localName, namespaceURI, attributes, source, endTag: `</${tagName}>`, scope };
  }

  #attribute(): RegExpExecArray | null {
    return this.#text[this.#position] === " " ? this.#match(ATTRIBUTE) : null;
  }

  /** Declarations come first, by prefix, then attributes by namespace and local name. This also rules out repeats. */
  #precedes(a: XmlAttribute, b: XmlAttribute): boolean {
    if (a.namespaceURI === XMLNS_NS) return b.namespaceURI !== XMLNS_NS || this.#compare(a.name, b.name) < 0;
    if (b.namespaceURI === XMLNS_NS) return false;
    return (this.#compare(a.namespaceURI, b.namespaceURI) || this.#compare(a.localName, b.localName)) < 0;
  }

  #characters(): CanonicalNode {
    return { nodeType: TEXT_NODE, nodeValue: decode(this.#leafUntil("<"), escapeText), nextSibling: null };
  }

  #comment(): CanonicalNode {
    const nodeValue = this.#leafUntil("--");
    if (!this.#skip("-->") || nodeValue.includes("\r")) throw notCanonical("a broken comment");
    return { nodeType: COMMENT_NODE, nodeValue, nextSibling: null };
  }

  #leafUntil(stop: string): string {
    this.#count(1);
    const start = this.#position;
    this.#position = this.#text.indexOf(stop, start);
    if (this.#position < 0) throw notCanonical("a document that is cut short");
    return this.#text.slice(start, this.#position);
  }

  #count(nodes: number): void {
    this.#nodes += nodes;
    if (this.#nodes > MAX_CANONICAL_NODES) throw overLimit("nodes", MAX_CANONICAL_NODES);
  }

  #skip(expected: string): boolean {
    const end = this.#position + expected.length;
    // V8 compares two strings several times faster than it runs `startsWith`.
    if (this.#text.slice(this.#position, end) !== expected) return false;
    this.#position = end;
    return true;
  }

  #match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.#position;
    const match = pattern.exec(this.#text);
    if (match) this.#position = pattern.lastIndex;
    return match;
  }
}

/** The value that `encode` writes as exactly this text. */
function decode(written: string, encode: (value: string) => string): string {
  const value = written.includes("&") ? written.replace(/&[#\w]+;/g, (one) => CHARACTERS.get(one) ?? one) : written;
  if (encode(value) !== written) throw notCanonical("a character that is escaped in another way");
  return value;
}

function splitName(name: string): [prefix: string | null, localName: string] {
  const colon = name.indexOf(":");
  const prefix = colon < 0 ? null : name.slice(0, colon);
  const localName = name.slice(colon + 1);
  if (ASCII_QNAME.test(name) || (NAME.test(localName) && (prefix === null || NAME.test(prefix))))
    return [prefix, localName];
  throw notCanonical("a broken name");
}

function declare(scope: Map<string, string>, prefix: string, uri: string): Map<string, string> {
  if (isForbiddenDeclaration(prefix, uri) || uri === (scope.get(prefix) ?? "")) {
    throw notCanonical("a namespace declaration that is forbidden or changes nothing");
  }
  return scope.set(prefix, uri);
}

function resolve(prefix: string, scope: Scope): string {
  const uri = scope.get(prefix);
  if (uri === undefined) throw notCanonical("a prefix that is not declared");
  return uri;
}

function notCanonical(received: string): XmlError {
  return new XmlError("malformed", { problem: "The signed XML cannot be read.", expected: "canonical XML", received });
}
