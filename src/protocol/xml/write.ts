import { isXmlText, notWellFormed } from "./screen.ts";

export const ESCAPES: Readonly<Record<string, string>> = {
  "&": "&amp;",
  "<": "&lt;",
  ">": "&gt;",
  '"': "&quot;",
  "\t": "&#x9;",
  "\n": "&#xA;",
  "\r": "&#xD;",
};

// Few values hold any, and searching is faster than replacing nothing.
const IN_TEXT = /[&<>\r]/g;
const IN_ATTRIBUTE = /[&<"\t\n\r]/g;

function escapeCharacter(character: string): string {
  return ESCAPES[character] ?? character;
}

/** As Canonical XML 1.0, section 2.3, writes a text node. */
export function escapeText(value: string): string {
  return value.search(IN_TEXT) < 0 ? value : value.replace(IN_TEXT, escapeCharacter);
}

/** As Canonical XML 1.0, section 2.3, writes an attribute's value. */
export function escapeAttribute(value: string): string {
  return value.search(IN_ATTRIBUTE) < 0 ? value : value.replace(IN_ATTRIBUTE, escapeCharacter);
}

/** XML that we wrote, which `element` therefore does not escape again. */
export class Markup {
  readonly xml: string;

  constructor(xml: string) {
    this.xml = xml;
  }
}

export type Attributes = Record<string, string | null | undefined>;
export type Content = Markup | string | null;

/** Writes one element. Names are the caller's own; values and strings are always escaped; null is left out. */
export function element(name: string, attributes: Attributes = {}, ...content: Content[]): Markup {
  const written = Object.entries(attributes).map(([key, value]) =>
    typeof value === "string" ? ` ${key}="${escapeAttribute(value)}"` : "",
  );
  const inner = content.map((part) => (part instanceof Markup ? part.xml : escapeText(part ?? ""))).join("");
  const xml = `<${name}${written.join("")}${inner === "" ? "/>" : `>${inner}</${name}>`}`;
  if (!isXmlText(xml)) throw notWellFormed(`a character that XML forbids, in ${name}`);
  return new Markup(xml);
}
