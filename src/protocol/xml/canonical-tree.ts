/**
 * The tree that `readCanonical` builds. Its element has a private field, so no xmldom element can pass for one, and
 * code that reads claims takes only this type.
 */
import { ELEMENT_NODE, isElement, type XmlAttribute, type XmlElement, type XmlNode } from "./tree.ts";

export interface StartTag {
  tagName: string;
  localName: string;
  namespaceURI: string | null;
  /** Namespace declarations first, as they were written. */
  attributes: readonly XmlAttribute[];
}

/** Text or a comment. */
export interface CanonicalLeaf extends XmlNode {
  nextSibling: CanonicalNode | null;
}

export type CanonicalNode = CanonicalElement | CanonicalLeaf;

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
