/**
 * One linear pass over the text before any tree is built. It enforces the limits, and refuses what XML 1.0 forbids
 * but xmldom would repair or let through. It only ever refuses: no value is read here.
 */
import { DiagnosedError, quote } from "../../base/diagnosis.ts";

export class XmlError extends DiagnosedError<"too_large" | "malformed"> {}

export function notWellFormed(reason: string): XmlError {
  return new XmlError("malformed", {
    problem: "The XML cannot be read.",
    expected: "well-formed XML 1.0 with no DOCTYPE or processing instruction",
    received: reason,
    fix: "Use the document exactly as the IdP produced it.",
  });
}

export function overLimit(what: string, limit: number): XmlError {
  return new XmlError("too_large", {
    problem: "The XML is too large.",
    expected: `at most ${limit.toLocaleString("en")} ${what}`,
    received: "more",
    fix: "Have the IdP send less, for example only the groups that are assigned to this application.",
  });
}

export const MAX_DEPTH = 64;
/** An element takes xmldom about a kilobyte, several times more than other nodes, and an isolate has 128 MB. */
const NODES_PER_ELEMENT = 3;
const MAX_ATTRIBUTES_PER_ELEMENT = 256;
const MAX_NAMESPACES_IN_SCOPE = 256;

// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the characters that XML forbids
const FORBIDDEN_CHARACTER = /[\0-\x08\x0B\x0C\x0E-\x1F\uFFFE\uFFFF]/;
// xmldom checks names against the full grammar, but takes U+0080 in a tag for a space.
const START_TAG = /<[^ \t\n\x80<>/="'&]+/y;
const ATTRIBUTE = /[ \t\n]+[^ \t\n\x80<>/="'&]+[ \t\n]*=[ \t\n]*(?:"[^"<]*"|'[^'<]*')/y;
const NAMESPACE_DECLARATION = new RegExp(`(?=[ \\t\\n]+xmlns[ \\t\\n:=])${ATTRIBUTE.source}`, "y");
const TAG_CLOSE = /[ \t\n]*\/?>/y;
const END_TAG = /<\/[^ \t\n<>]+[ \t\n]*>/y;
const REFERENCE = /&(?:lt|gt|amp|quot|apos|#([0-9]+)|#x([0-9a-fA-F]+));/y;

export function isXmlText(text: string): boolean {
  return !FORBIDDEN_CHARACTER.test(text) && text.isWellFormed();
}

/** Takes text with its line ends normalized and no XML declaration. Returns how many attributes it holds. */
export function screen(text: string, maxNodes: number): number {
  if (!isXmlText(text)) throw notWellFormed("a character that XML forbids, such as a control character");
  return new Screen(text, maxNodes).run();
}

interface ScreenedTag {
  source: string;
  attributes: number;
  /** How many of the attributes declare a namespace. */
  declarations: number;
}

class Screen {
  readonly #text: string;
  readonly #maxNodes: number;
  /** Most documents have no "&" and no "]]>", and one search of the whole is cheaper than one of each part. */
  readonly #hasReferenceOrCloser: boolean;
  /** For each open element, how many namespace declarations are in scope. */
  readonly #open: number[] = [];
  #lastTag: ScreenedTag | undefined;
  #position = 0;
  #nodes = 0;
  #elements = 0;
  #attributes = 0;

  constructor(text: string, maxNodes: number) {
    this.#text = text;
    this.#maxNodes = maxNodes;
    this.#hasReferenceOrCloser = text.includes("&") || text.includes("]]>");
  }

  run(): number {
    while (this.#position < this.#text.length) {
      const second = this.#text[this.#position + 1];
      if (this.#text[this.#position] !== "<") this.#characters();
      else if (second === "/") this.#endTag();
      else if (second !== "!" && second !== "?") this.#startTag();
      else if (this.#at("<!--")) this.#section("<!--", "--", "-->");
      else if (this.#at("<![CDATA[") && this.#open.length > 0) this.#section("<![CDATA[", "]]>", "]]>");
      else throw notWellFormed(second === "!" ? "a DOCTYPE or another declaration" : "a processing instruction");
      if (this.#nodes + this.#attributes > this.#maxNodes) throw overLimit("nodes", this.#maxNodes);
    }
    if (this.#open.length > 0) throw notWellFormed("a document that is cut short");
    return this.#attributes;
  }

  #startTag(): void {
    const { attributes, declarations } = this.#repeatedTag() ?? this.#newTag();
    const namespaces = (this.#open.at(-1) ?? 0) + declarations;
    if (namespaces > MAX_NAMESPACES_IN_SCOPE) throw overLimit("namespaces in scope", MAX_NAMESPACES_IN_SCOPE);
    if (this.#open.length === MAX_DEPTH) throw overLimit("levels of nesting", MAX_DEPTH);
    const maxElements = Math.floor(this.#maxNodes / NODES_PER_ELEMENT);
    if (++this.#elements > maxElements) throw overLimit("elements", maxElements);
    if (this.#text[this.#position - 2] !== "/") this.#open.push(namespaces);
    this.#nodes++;
    this.#attributes += attributes;
  }

  /** A list of groups repeats one start tag, whose text needs checking only once. */
  #repeatedTag(): ScreenedTag | null {
    const tag = this.#lastTag;
    if (!tag || this.#text.slice(this.#position, this.#position + tag.source.length) !== tag.source) return null;
    this.#position += tag.source.length;
    return tag;
  }

  #newTag(): ScreenedTag {
    const start = this.#position;
    if (!this.#skip(START_TAG)) throw this.#broken("tag");
    let declarations = 0;
    let attributes = 0;
    while (this.#text[this.#position] !== ">") {
      if (this.#skip(NAMESPACE_DECLARATION)) declarations++;
      else if (!this.#skip(ATTRIBUTE)) break;
      if (++attributes > MAX_ATTRIBUTES_PER_ELEMENT) {
        throw overLimit("attributes an element", MAX_ATTRIBUTES_PER_ELEMENT);
      }
    }
    if (!this.#skip(TAG_CLOSE)) throw this.#broken("tag");
    const source = this.#text.slice(start, this.#position);
    if (this.#hasReferenceOrCloser) checkReferences(source);
    this.#lastTag = { source, attributes, declarations };
    return this.#lastTag;
  }

  #endTag(): void {
    if (!this.#skip(END_TAG)) throw this.#broken("end tag");
    if (this.#open.pop() === undefined) throw notWellFormed("an end tag that closes nothing");
  }

  #characters(): void {
    const end = this.#text.indexOf("<", this.#position);
    const characters = this.#text.slice(this.#position, end < 0 ? undefined : end);
    if (this.#open.length === 0 && /[^ \t\n]/.test(characters)) throw notWellFormed("text outside the root element");
    if (this.#hasReferenceOrCloser) {
      if (characters.includes("]]>")) throw notWellFormed('"]]>" in text');
      checkReferences(characters);
    }
    this.#position += characters.length;
    this.#nodes++;
  }

  /** A comment or a CDATA section, in which the first `stop` must begin the `closer`. */
  #section(opener: string, stop: string, closer: string): void {
    const end = this.#text.indexOf(stop, this.#position + opener.length);
    if (end < 0 || !this.#text.startsWith(closer, end)) throw this.#broken("comment or CDATA section");
    this.#position = end + closer.length;
    this.#nodes++;
  }

  #at(prefix: string): boolean {
    return this.#text.startsWith(prefix, this.#position);
  }

  #skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.#position;
    if (!pattern.test(this.#text)) return false;
    this.#position = pattern.lastIndex;
    return true;
  }

  #broken(what: string): Error {
    return notWellFormed(`a broken ${what} on line ${this.#text.slice(0, this.#position).split("\n").length}`);
  }
}

function checkReferences(text: string): void {
  for (let index = text.indexOf("&"); index >= 0; index = text.indexOf("&", index + 1)) {
    REFERENCE.lastIndex = index;
    const match = REFERENCE.exec(text);
    if (!match) throw notWellFormed('a bare "&" or an entity that XML does not define');
    const [reference, decimal, hex] = match;
    if (decimal === undefined && hex === undefined) continue;
    const codePoint = Number(decimal ?? `0x${hex}`);
    if (codePoint > 0x10ffff || !isXmlText(String.fromCodePoint(codePoint))) {
      throw notWellFormed(`${quote(reference)}, a reference to a character that XML forbids`);
    }
  }
}
