/** From bytes that anyone may have written to a tree: they are decoded, screened, and only then given to xmldom. */
import { DOMParser } from "@xmldom/xmldom";
import { messageOf, quote } from "../../base/diagnosis.ts";
import { decodeXml } from "./encoding.ts";
import { notWellFormed, overLimit, screen } from "./screen.ts";
import {
  childElements,
  declaredPrefix,
  type Element,
  isForbiddenDeclaration,
  walk,
  type XmlAttribute,
} from "./tree.ts";
import { escapeAttribute } from "./write.ts";

/** Elements, attributes, text and comments together. */
export const MAX_NODES = 60_000;
/** Each comparison of two attributes compares their namespace names. */
const MAX_NAMESPACE_LENGTH = 256;

const DECLARATION =
  /^[ \t\n]*<\?xml[ \t\n]+version[ \t\n]*=[ \t\n]*(["'])1\.0\1(?:[ \t\n]+(?:encoding|standalone)[ \t\n]*=[ \t\n]*(["'])[\w.-]+\2){0,2}[ \t\n]*\?>/;

/** The one parser configuration. Everything that reads XML comes through here. */
const parser = new DOMParser({
  locator: false,
  // Done in `prepare`. xmldom's own also rewrites U+0085, U+2028 and U+2029, as XML 1.1 does, which breaks digests.
  normalizeLineEndings: (source) => source,
  onError: (level, message) => {
    const legal = level === "warning" && message.startsWith("Unicode replacement character");
    if (!legal) throw new Error("stop");
  },
});

/** Parses a document strictly and returns its root. The caller bounds the input's length. */
export function parseXml(input: string | Uint8Array, maxNodes: number = MAX_NODES): Element {
  const source = prepare(input);
  const attributesInText = screen(source, maxNodes);
  const root = build(source);
  let attributesInTree = 0;
  walk(root, (element) => {
    attributesInTree += element.attributes.length;
    checkNamespaces(element);
  });
  // xmldom keeps only the last of two attributes whose prefixes differ but whose namespace is the same.
  if (attributesInTree !== attributesInText) throw notWellFormed("two attributes with one namespace and name");
  return root;
}

/**
 * Parses content as though it stood where these namespaces are in scope, as decrypted content does. It is returned
 * inside an element that declares them.
 */
export function parseInScope(input: Uint8Array, scope: ReadonlyMap<string, string>): Element {
  const declarations = [...scope].map(([prefix, uri]) => ` xmlns${prefix && `:${prefix}`}="${escapeAttribute(uri)}"`);
  return parseXml(`<scope${declarations.join("")}>${prepare(input)}</scope>`);
}

/** The one element of decrypted content. */
export function soleElement(parent: Element): Element {
  const [element, ...others] = childElements(parent);
  // No signature covers what stands beside the element, so tolerating it would show whether spliced blocks decrypt to text.
  const beside = [...parent.childNodes].filter((node) => node !== element);
  if (!element || others.length > 0 || beside.some((node) => /[^ \t\n]/.test(node.nodeValue ?? ""))) {
    throw notWellFormed("something other than one element");
  }
  return element;
}

function prepare(input: string | Uint8Array): string {
  const text = decodeXml(input);
  const source = (text.includes("\r") ? text.replace(/\r\n?/g, "\n") : text).replace(DECLARATION, "");
  if (/^\s*<\?xml\s/.test(source)) throw notWellFormed("an XML declaration that is broken or not for version 1.0");
  return source;
}

function build(source: string): Element {
  let root: Element | null;
  try {
    root = parser.parseFromString(source, "text/xml").documentElement;
  } catch (error) {
    throw notWellFormed(quote(messageOf(error).replace(/^Reporting \w+ "(.*)" caused Error: stop$/s, "$1")));
  }
  if (!root) throw notWellFormed("no root element");
  return root;
}

function checkNamespaces({ attributes }: Element): void {
  for (let index = 0; index < attributes.length; index++) {
    const attr = attributes[index] as XmlAttribute;
    const prefix = declaredPrefix(attr);
    if (prefix === null) continue;
    const uri = attr.value;
    if (uri.length > MAX_NAMESPACE_LENGTH) throw overLimit("characters in a namespace name", MAX_NAMESPACE_LENGTH);
    if (isForbiddenDeclaration(prefix, uri)) {
      throw notWellFormed(`the forbidden namespace declaration ${quote(`${attr.name}=${uri}`)}`);
    }
  }
}
