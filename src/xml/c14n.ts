/**
 * Canonical XML 1.0 and Exclusive XML Canonicalization 1.0, of one element's subtree.
 *
 * The two differ in which namespaces an element renders. Inclusive: all that are in scope. Exclusive: those that
 * its own name and attributes use, and those in the prefix list. Under both, a namespace is rendered only when it
 * differs from what an ancestor in the output has rendered.
 */
import type { Node } from "@xmldom/xmldom";
import { notWellFormed, overLimit } from "./errors.ts";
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
  const listed = new Set(method.prefixList?.map((prefix) => (prefix === "#default" ? "" : prefix)));
  const rendered = new Map<string, string>();
  const compare = codePointOrder();
  let output = "";

  function writeNode(node: Node): void {
    switch (node.nodeType) {
      case ELEMENT_NODE:
        if (node !== omit) writeElement(node as Element);
        break;
      case TEXT_NODE:
      case CDATA_SECTION_NODE:
        output += escapeText(node.nodeValue ?? "");
        break;
      case COMMENT_NODE:
        if (method.withComments) output += `<!--${node.nodeValue}-->`;
        break;
      default:
        throw notWellFormed(`a node of type ${node.nodeType}, which has no canonical form here`);
    }
    if (output.length > MAX_OUTPUT_LENGTH) throw overLimit("characters in canonical form", MAX_OUTPUT_LENGTH);
  }

  function writeElement(element: Element): void {
    const attributes: XmlAttribute[] = [];
    const outer: [prefix: string, uri: string][] = [];
    const render = (prefix: string, uri: string): void => {
      const before = rendered.get(prefix) ?? "";
      if (before === uri || prefix === "xml") return;
      outer.push([prefix, before]);
      rendered.set(prefix, uri);
    };
    const renderIfInclusive = (prefix: string, uri: string): void => {
      if (!method.exclusive || listed.has(prefix)) render(prefix, uri);
    };

    // Below the apex, only an element's own declarations can change what is in scope.
    if (element === apex) for (const [prefix, uri] of namespacesInScope(apex)) renderIfInclusive(prefix, uri);
    render(element.prefix ?? "", element.namespaceURI ?? "");
    for (const attr of attributesOf(element)) {
      const declared = declaredPrefix(attr);
      if (declared !== null) {
        renderIfInclusive(declared, attr.value);
      } else {
        attributes.push(attr);
        if (attr.prefix) render(attr.prefix, attr.namespaceURI ?? "");
      }
    }
    if (element === apex && !method.exclusive) attributes.push(...inheritedXmlAttributes(apex));

    output += `<${element.tagName}`;
    for (const [prefix] of outer.sort(([a], [b]) => compare(a, b))) {
      output += ` xmlns${prefix && `:${prefix}`}="${escapeAttribute(rendered.get(prefix) ?? "")}"`;
    }
    attributes.sort((a, b) => compare(a.namespaceURI, b.namespaceURI) || compare(a.localName, b.localName));
    for (const attr of attributes) output += ` ${attr.name}="${escapeAttribute(attr.value)}"`;
    output += ">";
    for (let node = element.firstChild; node; node = node.nextSibling) writeNode(node);
    output += `</${element.tagName}>`;
    for (const [prefix, uri] of outer) rendered.set(prefix, uri);
  }

  writeNode(apex);
  return output;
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
      key = name.replace(/[\uD800-\uFFFF]/g, lift);
      keys.set(name, key);
    }
    return key;
  };
  return (a, b) => (a === b ? 0 : keyOf(a ?? "") < keyOf(b ?? "") ? -1 : 1);
}
