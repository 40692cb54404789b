/** The only ways to find things in a tree: as direct children, by namespace and local name. */
import type { Attr, Element, Node } from "@xmldom/xmldom";
import { XmlError } from "./errors.ts";

export type { Element };

export const XML_NS = "http://www.w3.org/XML/1998/namespace";
export const XMLNS_NS = "http://www.w3.org/2000/xmlns/";

export const ELEMENT_NODE = 1;
export const TEXT_NODE = 3;
export const CDATA_SECTION_NODE = 4;
export const COMMENT_NODE = 8;

export function isElement(node: Node | null): node is Element {
  return node?.nodeType === ELEMENT_NODE;
}

export function isNamed(element: Element, namespace: string, localName: string): boolean {
  return element.localName === localName && element.namespaceURI === namespace;
}

export function childElements(parent: Element): Element[] {
  const elements: Element[] = [];
  for (let node = parent.firstChild; node; node = node.nextSibling) {
    if (isElement(node)) elements.push(node);
  }
  return elements;
}

export function children(parent: Element | null, namespace: string, localName: string): Element[] {
  const found: Element[] = [];
  for (let node = parent?.firstChild; node; node = node.nextSibling) {
    if (isElement(node) && isNamed(node, namespace, localName)) found.push(node);
  }
  return found;
}

/** The one such child, or null. A second is refused: two readers could each pick a different one. */
export function child(parent: Element | null, namespace: string, localName: string): Element | null {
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
export function walk(element: Element, visit: (element: Element) => void): void {
  visit(element);
  for (let node = element.firstChild; node; node = node.nextSibling) {
    if (isElement(node)) walk(node, visit);
  }
}

/** An attribute in no namespace, without outer whitespace. */
export function attribute(element: Element | null, name: string): string | null {
  const value = element?.getAttribute(name) ?? null;
  return value === null ? null : trim(value);
}

export function attributesOf(element: Element): Attr[] {
  const { attributes } = element;
  const list: Attr[] = [];
  for (let index = 0; index < attributes.length; index++) list.push(attributes[index] as Attr);
  return list;
}

/** An element's whole text without outer whitespace. A comment cannot cut it short. */
export function text(element: Element): string {
  return trim(rawText(element));
}

function rawText(element: Element): string {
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
export function declaredPrefix(attr: Attr): string | null {
  if (attr.namespaceURI !== XMLNS_NS) return null;
  return attr.prefix === null ? "" : attr.localName;
}

export function ancestorsOrSelf(element: Element): Element[] {
  const line: Element[] = [];
  for (let node: Node | null = element; isElement(node); node = node.parentNode) line.unshift(node);
  return line;
}

/** Prefix to namespace, as seen from this element. */
export function namespacesInScope(element: Element): Map<string, string> {
  const scope = new Map<string, string>();
  for (const attr of ancestorsOrSelf(element).flatMap(attributesOf)) {
    const prefix = declaredPrefix(attr);
    if (prefix !== null) scope.set(prefix, attr.value);
  }
  return scope;
}
