/**
 * Canonical XML 1.0 and Exclusive XML Canonicalization 1.0, of one element's subtree.
 *
 * The two differ in which namespaces an element renders. Inclusive: all that are in scope. Exclusive: those that
 * its own name and attributes use, and those in the prefix list. Under both, a namespace is rendered only when it
 * differs from what an ancestor in the output has rendered.
 */
import type { Node } from "@xmldom/xmldom";
import { notWellFormed, overLimit } from "./screen.ts";
import {
  ancestorsOrSelf,
  attributesOf,
  CDATA_SECTION_NODE,
  COMMENT_NODE,
  declaredPrefix,
  ELEMENT_NODE,
  type Element,
  namespacesInScope,
  TEXT_NODE,
  XML_NS,
  type XmlAttribute,
} from "./tree.ts";
import { escapeAttribute, escapeText } from "./write.ts";

export interface Canonicalization {
  exclusive: boolean;
  withComments: boolean;
  /** The InclusiveNamespaces PrefixList, in which "#default" stands for the default namespace. */
  prefixList?: readonly string[];
}

/** Exclusive c14n repeats a declaration on every element that uses it, so a small input can ask for a vast output. */
const MAX_OUTPUT_LENGTH = 4 * 1024 * 1024;

/** `omit` is left out with all that is below it, as the enveloped-signature transform asks. */
export function canonicalize(apex: Element, method: Canonicalization, omit: Element | null = null): string {
  return new Writer(apex, method, omit).write();
}

/** A prefix that an element renders, and what it stood for outside that element. */
interface Rebinding {
  prefix: string;
  outer: string;
}

class Writer {
  readonly #apex: Element;
  readonly #method: Canonicalization;
  readonly #omit: Element | null;
  readonly #listed: ReadonlySet<string>;
  readonly #rendered = new Map<string, string>();
  readonly #compare = codePointOrder();
  #output = "";

  constructor(apex: Element, method: Canonicalization, omit: Element | null) {
    this.#apex = apex;
    this.#method = method;
    this.#omit = omit;
    this.#listed = new Set(method.prefixList?.map((prefix) => (prefix === "#default" ? "" : prefix)));
  }

  write(): string {
    this.#node(this.#apex);
    return this.#output;
  }

  #node(node: Node): void {
    switch (node.nodeType) {
      case ELEMENT_NODE:
        if (node !== this.#omit) this.#element(node as Element);
        break;
      case TEXT_NODE:
      case CDATA_SECTION_NODE:
        this.#output += escapeText(node.nodeValue ?? "");
        break;
      case COMMENT_NODE:
        if (this.#method.withComments) this.#output += `<!--${node.nodeValue}-->`;
        break;
      default:
        throw notWellFormed(`a node of type ${node.nodeType}, which has no canonical form here`);
    }
    if (this.#output.length > MAX_OUTPUT_LENGTH) throw overLimit("characters in canonical form", MAX_OUTPUT_LENGTH);
  }

  #element(element: Element): void {
    const rebound: Rebinding[] = [];
    const attributes: XmlAttribute[] = [];
    // Below the apex, only an element's own declarations can change what is in scope.
    if (element === this.#apex && (!this.#method.exclusive || this.#listed.size > 0)) {
      for (const [prefix, uri] of namespacesInScope(element)) this.#renderIfInclusive(prefix, uri, rebound);
      if (!this.#method.exclusive) attributes.push(...inheritedXmlAttributes(element));
    }
    this.#render(element.prefix ?? "", element.namespaceURI ?? "", rebound);
    for (let index = 0; index < element.attributes.length; index++) {
      const attr = element.attributes[index] as XmlAttribute;
      const declared = declaredPrefix(attr);
      if (declared !== null) {
        this.#renderIfInclusive(declared, attr.value, rebound);
      } else {
        attributes.push(attr);
        if (attr.prefix) this.#render(attr.prefix, attr.namespaceURI ?? "", rebound);
      }
    }
    this.#output += this.#startTag(element.tagName, rebound, attributes);
    for (let node = element.firstChild; node; node = node.nextSibling) this.#node(node);
    this.#output += `</${element.tagName}>`;
    for (const { prefix, outer } of rebound) this.#rendered.set(prefix, outer);
  }

  #startTag(name: string, rebound: Rebinding[], attributes: XmlAttribute[]): string {
    const compare = this.#compare;
    if (rebound.length > 1) rebound.sort((a, b) => compare(a.prefix, b.prefix));
    if (attributes.length > 1) {
      attributes.sort((a, b) => compare(a.namespaceURI, b.namespaceURI) || compare(a.localName, b.localName));
    }
    let tag = `<${name}`;
    for (const { prefix } of rebound) {
      tag += ` xmlns${prefix && `:${prefix}`}="${escapeAttribute(this.#rendered.get(prefix) ?? "")}"`;
    }
    for (const attr of attributes) tag += ` ${attr.name}="${escapeAttribute(attr.value)}"`;
    return `${tag}>`;
  }

  #render(prefix: string, uri: string, rebound: Rebinding[]): void {
    const outer = this.#rendered.get(prefix) ?? "";
    if (outer === uri || prefix === "xml") return;
    rebound.push({ prefix, outer });
    this.#rendered.set(prefix, uri);
  }

  #renderIfInclusive(prefix: string, uri: string, rebound: Rebinding[]): void {
    if (!this.#method.exclusive || this.#listed.has(prefix)) this.#render(prefix, uri, rebound);
  }
}

/**
 * Whether Canonical XML 1.1 writes this subtree as 1.0 does. It inherits only xml:lang and xml:space as they are, and
 * joins the values of xml:base (Canonical XML 1.1, section 2.4).
 */
export function isSameInVersion11(apex: Element): boolean {
  const inherited = inheritedXmlAttributes(apex);
  if (inherited.some(({ name }) => !["xml:lang", "xml:space", "xml:base"].includes(name))) return false;
  const bases = ancestorsOrSelf(apex).flatMap((element) => element.getAttribute("xml:base") ?? []);
  const nearest = bases.at(-1);
  if (nearest === undefined) return true;
  // Joining leaves a value alone when it is the only one, or an absolute URL with nothing to simplify.
  return bases.length === 1 ? nearest !== "" : /^https?:\/\/[\w.:-]+(\/[\w-][\w.-]*)*\/?$/.test(nearest);
}

/** Canonical XML 1.0, section 2.4: the nearest xml:lang, xml:space and the like from outside the subtree. */
function inheritedXmlAttributes(apex: Element): XmlAttribute[] {
  const nearest = new Map<string, XmlAttribute>();
  for (const attr of ancestorsOrSelf(apex).flatMap(attributesOf)) {
    if (attr.namespaceURI === XML_NS) nearest.set(attr.name, attr);
  }
  return [...nearest.values()].filter((attr) => !apex.hasAttribute(attr.name));
}

/**
 * Makes `<` give code point order. It compares UTF-16 units, which would put astral characters before U+E000.
 * Keys are remembered, as one long namespace name can be compared many thousands of times.
 */
export function codePointOrder(): (a: string | null, b: string | null) => number {
  const keys = new Map<string, string>();
  const lift = (unit: string): string => String.fromCharCode(unit.charCodeAt(0) + (unit < "\uE000" ? 0x2000 : -0x800));
  const keyOf = (name: string): string => {
    let key = keys.get(name);
    if (key === undefined) {
      key = /[\uD800-\uFFFF]/.test(name) ? name.replace(/[\uD800-\uFFFF]/g, lift) : name;
      keys.set(name, key);
    }
    return key;
  };
  return (a, b) => (a === b ? 0 : keyOf(a ?? "") < keyOf(b ?? "") ? -1 : 1);
}
