/** The only ways to find things in a tree: as direct children, by namespace and local name. */
import type { Element } from "@xmldom/xmldom";
import { XmlError } from "./screen.ts";

/** An element as xmldom parsed it from what arrived. No claim is read from one. */
export type { Element };

/** What xmldom's tree and the canonical tree have in common. */
export interface XmlNode {
  readonly nodeType: number;
  readonly nodeValue: string | null;
  readonly nextSibling: XmlNode | null;
}

export interface XmlElement extends XmlNode {
  readonly tagName: string;
  readonly localName: string | null;
  readonly namespaceURI: string | null;
  readonly attributes: ArrayLike<XmlAttribute>;
  readonly parentNode: XmlNode | null;
  readonly firstChild: XmlNode | null;
  getAttribute(name: string): string | null;
}

export interface XmlAttribute {
  readonly name: string;
  readonly prefix: string | null;
  readonly localName: string | null;
  readonly namespaceURI: string | null;
  readonly value: string;
}

export const XML_NS = "http://www.w3.org/XML/1998/namespace";
export const XMLNS_NS = "http://www.w3.org/2000/xmlns/";

export const ELEMENT_NODE = 1;
export const TEXT_NODE = 3;
export const CDATA_SECTION_NODE = 4;
export const COMMENT_NODE = 8;

/** The elements of one tree all have one type, `E`. */
export function isElement<E extends XmlElement = XmlElement>(node: XmlNode | null): node is E {
  return node?.nodeType === ELEMENT_NODE;
}

export function isNamed(element: XmlElement, namespace: string, localName: string): boolean {
  return element.localName === localName && element.namespaceURI === namespace;
}

export function childElements<E extends XmlElement>(parent: E): E[] {
  const elements: E[] = [];
  for (let node = parent.firstChild; node; node = node.nextSibling) {
    if (isElement<E>(node)) elements.push(node);
  }
  return elements;
}

export function children<E extends XmlElement>(parent: E | null, namespace: string, localName: string): E[] {
  const found: E[] = [];
  for (let node = parent?.firstChild; node; node = node.nextSibling) {
    if (isElement<E>(node) && isNamed(node, namespace, localName)) found.push(node);
  }
  return found;
}

/** The one such child, or null. A second is refused: two readers could each pick a different one. */
export function child<E extends XmlElement>(parent: E | null, namespace: string, localName: string): E | null {
  const found = children(parent, namespace, localName);
  if (found.length > 1) {
    throw new XmlError("malformed", {
      problem: `${parent?.localName} repeats an element that may appear only once.`,
      expected: `one ${localName}`,
      received: String(found.length),
    });
  }
  return found[0] ?? null;
}

/** Visits an element and all those below it. For checks on a whole document, never for finding a value. */
export function walk<E extends XmlElement>(element: E, visit: (element: E) => void): void {
  visit(element);
  for (let node = element.firstChild; node; node = node.nextSibling) {
    if (isElement<E>(node)) walk(node, visit);
  }
}

/** An attribute in no namespace, without outer whitespace. */
export function attribute(element: XmlElement | null, name: string): string | null {
  const value = element?.getAttribute(name) ?? null;
  return value === null ? null : trim(value);
}

export function attributesOf(element: XmlElement): XmlAttribute[] {
  const { attributes } = element;
  const list: XmlAttribute[] = [];
  for (let index = 0; index < attributes.length; index++) list.push(attributes[index] as XmlAttribute);
  return list;
}

/** An element's whole text without outer whitespace. A comment cannot cut it short. */
export function text(element: XmlElement): string {
  return trim(rawText(element));
}

function rawText(element: XmlElement): string {
  let whole = "";
  for (let node = element.firstChild; node; node = node.nextSibling) {
    if (isElement(node)) whole += rawText(node);
    else if (node.nodeType !== COMMENT_NODE) whole += node.nodeValue;
  }
  return whole;
}

/** XML's four whitespace characters only: `String.trim` would make "admin" of "admin" and a no-break space. */
function trim(value: string): string {
  let start = 0;
  let end = value.length;
  while (start < end && isSpace(value.charAt(start))) start++;
  while (end > start && isSpace(value.charAt(end - 1))) end--;
  return value.slice(start, end);
}

function isSpace(character: string): boolean {
  return character === " " || character === "\t" || character === "\n" || character === "\r";
}

/** The prefix that an attribute declares, "" for the default namespace, or null for an ordinary attribute. */
export function declaredPrefix(attr: XmlAttribute): string | null {
  if (attr.namespaceURI !== XMLNS_NS) return null;
  return attr.prefix === null ? "" : attr.localName;
}

/** Namespaces in XML 1.0, section 3: the reserved prefixes and names, and no undeclaring of a prefix. */
export function isForbiddenDeclaration(prefix: string, uri: string): boolean {
  const reserved = prefix === "xmlns" || uri === XMLNS_NS || (prefix === "xml") !== (uri === XML_NS);
  return reserved || (prefix !== "" && uri === "");
}

export function ancestorsOrSelf(element: XmlElement): XmlElement[] {
  const line: XmlElement[] = [];
  for (let node: XmlNode | null = element; isElement(node); node = node.parentNode) line.unshift(node);
  return line;
}

/** Prefix to namespace, as seen from this element. */
export function namespacesInScope(element: XmlElement): Map<string, string> {
  const scope = new Map<string, string>();
  for (const attr of ancestorsOrSelf(element).flatMap(attributesOf)) {
    const prefix = declaredPrefix(attr);
    if (prefix !== null) scope.set(prefix, attr.value);
  }
  return scope;
}
