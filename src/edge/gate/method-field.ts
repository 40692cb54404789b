/**
 * Finds the field `_method`, from which Rails, Laravel and others take a request's method, in a form or in JSON. The text
 * comes a piece at a time, and the result does not depend on where it was cut. Words in any other field name nothing.
 */
import type { BodyMethod } from "../http/context.ts";

/** Each takes the next piece of a text. */
type Filter = (piece: string) => string;
type Test = (piece: string) => boolean;
export type FieldSearch = (piece: string) => BodyMethod;

/** More characters than any pattern here needs, once its gaps have been shortened. */
const OVERLAP = 32;

/** A NUL stands for a gap that some server ignores, as between the letters in UTF-16. */
const METHOD = `[_.]\\0?${[..."method"].join("\\0?")}`;

/** Says after each piece which method the text has named so far. A type that names several formats is read as each. */
export function searchForField(type: string): FieldSearch {
  const [isText, isMultipart] = [/text\/plain/i.test(type), /multipart\//i.test(type)];
  const readings = [
    // Rack also reads a body as a form if it has no type, or is multipart and has no boundary.
    (/form-urlencoded|^\s*($|[;,])/i.test(type) || (isMultipart && !FORM_TYPE.test(type))) && inForm(),
    isMultipart && inMultipart(type),
    /[/+]json/i.test(type) && inJson(),
    // An HTML form can be sent as plain text, with a field on each line, and a script can send JSON that way.
    isText && ifItBegins(/^[\w.%[\]-]*(=|$)/, inForm(/\n/g)),
    isText && ifItBegins(/^\s*(\{|$)/, inJson()),
  ].filter((reading) => reading !== false);
  return (piece) => worstOf(readings.map((reading) => reading(piece)));
}

export function worstOf(found: BodyMethod[]): BodyMethod {
  return found.includes("delete") ? "delete" : found.includes("other") ? "other" : "none";
}

function methodNamed(hasField: boolean, hasDelete: boolean): BodyMethod {
  return !hasField ? "none" : hasDelete ? "delete" : "other";
}

/**
 * PHP reads a dot in a name as an underscore, and ends the name at a NUL. Rack ignores brackets around it. Express drops a
 * byte order mark, and takes the first of a list. No browser sends a name that goes on in such a way, so that counts as DELETE whatever its value.
 */
function inForm(separator = /;/g): FieldSearch {
  const shortened = (text: string): string =>
    text.replace(/[\s+]+/g, "").replace(/[\0[\]\xef\xbb\xbf\xfe\xff]+/g, "\0");
  const finder = (rest: string): Test => finding(new RegExp(`&\\0?${METHOD}(\\0|${rest})`, "i"), shortened, "&");
  const [unescaped, hasField, hasDelete] = [unescaping(), finder("="), finder("=\\0?delete")];
  return (piece) => {
    const text = unescaped(piece.replace(separator, "&"));
    return methodNamed(hasField(text), hasDelete(text));
  };
}

/** A quote within a string has a backslash before it, so only a key matches. */
function inJson(): FieldSearch {
  const shortened = (text: string): string => text.replace(/[\s\0]+/g, "");
  const [unescaped, outermost] = [unescaping(), withoutInnerObjects()];
  const [hasField, hasDelete] = [finding(/"_method":/i, shortened), finding(/"_method":\[?"delete/i, shortened)];
  return (piece) => {
    const text = unescaped(outermost(piece).replaceAll("\0", ""));
    return methodNamed(hasField(text), hasDelete(text));
  };
}

/** From the first NUL it leaves nothing out, since in UTF-16 half of any character can look like a quote. */
function withoutInnerObjects(): Filter {
  let [depth, isInString, isEscaped, hasNul] = [0, false, false, false];
  return (piece) => {
    hasNul ||= piece.includes("\0");
    if (hasNul) return piece;
    let [kept, from] = ["", 0];
    for (let at = 0; at < piece.length; at++) {
      const character = piece[at];
      if (isEscaped || character === "\\") isEscaped = !isEscaped;
      else if (character === '"') isInString = !isInString;
      else if (isInString) continue;
      else if (character === "}" && --depth === 1) from = at;
      else if ((character === "{" || (character === "[" && depth === 0)) && ++depth === 2)
        kept += piece.slice(from, at + 1);
    }
    return depth < 2 ? kept + piece.slice(from) : kept;
  };
}

/** Parsers disagree about where a head ends, so the value is any line that is left once the other parts' contents are out. */
function inMultipart(type: string): FieldSearch {
  const relevant = withoutContents(type, (head) => !findingInHeads()(head));
  const [heads, hasField] = [onlyHeads(), findingInHeads()];
  const hasDelete = finding(/\ndelete/i, (text) => text.replace(/[ \t\r\v\f\0]+/g, ""));
  return (piece) => {
    const text = relevant(piece);
    return methodNamed(hasField(heads(text)), hasDelete(text));
  };
}

/** The whole value of a header or of a parameter, or a name that comes in pieces (RFC 2231, section 3). */
const FIELD_IN_HEAD = new RegExp(`[=:']\\0?${METHOD}[^\\w.-]|[^e]name\\*\\d`, "i");

/** A backslash may quote any letter, and PHP joins a header's lines with nothing between them. */
function findingInHeads(): Test {
  const unescaped = unescaping();
  const hasField = finding(FIELD_IN_HEAD, (text) => text.replace(/[\s\0\\"[\]]+/g, "\0"));
  return (piece) => hasField(unescaped(piece));
}

/** Whether the pattern has matched yet. `shortened` must leave its own result as it is. */
function finding(pattern: RegExp, shortened: Filter, start = ""): Test {
  let [tail, isFound] = [start, false];
  return (piece) => {
    if (isFound) return true;
    const text = shortened(tail + piece);
    [tail, isFound] = [text.slice(-OVERLAP), pattern.test(text)];
    return isFound;
  };
}

/** It leaves `"`, `&` and `;` escaped, since those are then text and end no field. */
const ESCAPE = /(?:%|\\u00)(?!22|26|3b)([0-9a-f]{2})/gi;
const CUT_ESCAPE = /(%[0-9a-f]?|\\(u(0(0[0-9a-f]?)?)?)?)$/i;

function unescaping(): Filter {
  let cut = "";
  return (piece) => {
    const text = cut + piece;
    cut = CUT_ESCAPE.exec(text.slice(-OVERLAP))?.[0] ?? "";
    const whole = text.slice(0, text.length - cut.length);
    return whole.replace(ESCAPE, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
  };
}

/** `start` also matches a text that is too short to tell. */
function ifItBegins(start: RegExp, search: FieldSearch): FieldSearch {
  let beginning = "";
  return (piece) => {
    beginning += piece.slice(0, MAX_HEAD - beginning.length);
    return start.test(beginning) ? search(piece) : "none";
  };
}

// A multipart form's files and text can hold any words, so they are left out.

/** Keeps what stands between a header that can name a part and the next empty line. */
function onlyHeads(): Filter {
  let [isInHead, tail] = [false, ""];
  return (piece) => {
    let [kept, rest] = ["", piece];
    for (;;) {
      const found = (isInHead ? /\r\n\r\n/ : /content-(disposition|id)/i).exec(tail + rest);
      const taken = found ? rest.slice(0, found.index + found[0].length - tail.length) : rest;
      if (isInHead) kept += taken;
      if (!found) break;
      [isInHead, tail, rest] = [!isInHead, "", rest.slice(taken.length)];
    }
    tail = (tail + rest).slice(-OVERLAP);
    return kept;
  };
}

/** Only a type from which every parser takes the same boundary. */
const FORM_TYPE =
  /^multipart\/[\w-]+(?:; ?charset=[\w-]+)?; ?boundary=(?!.*boundary=)(?:([\w.+-]{1,70})|"([\w.+=:/-]{1,70})")(?:; ?charset=[\w-]+)?$/i;
/** What follows a boundary, if every parser ends it at the same place. */
const PLAIN_HEAD = /^(\r\n[\w-]+:[^\r\n]*)+\r\n\r\n$/;
const MAX_HEAD = 4096;

/** Leaves out the content of each part whose head `isHarmless`, until the first head that parsers could disagree about. */
function withoutContents(type: string, isHarmless: (head: string) => boolean): Filter {
  const [, bare, boundary = bare] = FORM_TYPE.exec(type) ?? [];
  const delimiter = `--${boundary}`;
  let place: "head" | "content" | "harmless" | "unknown" = boundary ? "content" : "unknown";
  let seen = "";

  function after(head: string): typeof place {
    if (head.length > MAX_HEAD || !PLAIN_HEAD.test(head) || head.includes(delimiter)) return "unknown";
    return isHarmless(head) && !/multipart\//i.test(head) ? "harmless" : "content";
  }

  return (piece) => {
    let [kept, rest] = ["", piece];
    while (rest && place !== "unknown") {
      const end = place === "head" ? "\r\n\r\n" : delimiter;
      const at = (seen + rest).indexOf(end);
      const taken = at < 0 ? rest : rest.slice(0, at + end.length - seen.length);
      if (place !== "harmless") kept += taken;
      [seen, rest] = [seen + taken, rest.slice(taken.length)];
      if (at >= 0) [place, seen] = [place === "head" ? after(seen) : "head", ""];
      else if (place !== "head") seen = seen.slice(-delimiter.length);
      else if (seen.length > MAX_HEAD) place = "unknown";
    }
    return kept + rest;
  };
}
