/** Looks in a POST's body for the field `_method`, from which Rails, Laravel and others take the request's method. */
import { type Bytes, latin1, readAtMost, readBody } from "../../base/bytes.ts";
import type { BodyMethod } from "../http/context.ts";

/** PHP reads a dot or a space in a field's name as an underscore. This finds one in a form of either kind. */
const METHOD_FIELD = /(?<![a-z0-9])[_. +]method[\s+]*([\r\n"';:=[\]]|$)/i;
/** JSON's keys are read as they are written, and a quote within a string has a backslash before it. */
const METHOD_KEY = /"_method"\s*(:|$)/i;
/** A field's whole value, in any of those. It is not tied to its name, since a multipart form can put anything between the two. */
const DELETE_VALUE = /(^|[=\n"])[ \t\r\v\f+]*delete[\s+]*([&;\r\n"]|$)/i;
const JSON_TYPE = /^\s*application\/([\w.-]+\+)?json\s*(;\s*charset=[\w"-]+\s*)?$/i;
const ESCAPE = /(?:%|\\u00)([0-9a-f]{2})/gi;
const CUT_ESCAPE = /(%[0-9a-f]?|\\(u(0(0[0-9a-f]?)?)?)?)$/i;
/** More than the letters that a pattern needs. The space around them can be of any length, so each also matches at a piece's edge. */
const OVERLAP = 16;
const MAX_BUFFERED_BYTES = 1024 * 1024;

/** Takes a body a piece at a time, and says after each which method the body would name if it ended there. */
function searchIn(headers: Headers): (piece: Uint8Array) => BodyMethod {
  const type = headers.get("Content-Type") ?? "";
  const search = searchText(JSON_TYPE.test(type));
  const relevant = withoutContents(type, (head) => searchText(false)(head) === "none");
  return (piece) => search(relevant(latin1(piece)));
}

function searchText(isJson: boolean): (piece: string) => BodyMethod {
  // A NUL ends a name in PHP, and stands between the letters in UTF-16. A backslash may quote any letter in a multipart form.
  const readings = (isJson ? [""] : ["=", ""]).map((nul) => ({ nul, tail: "" }));
  let [cutEscape, hasField, hasDelete] = ["", false, false];
  return (piece) => {
    const sent = cutEscape + piece;
    cutEscape = CUT_ESCAPE.exec(sent.slice(-OVERLAP))?.[0] ?? "";
    const unescaped = sent
      .slice(0, sent.length - cutEscape.length)
      .replace(ESCAPE, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
    const unquoted = isJson ? unescaped : unescaped.replaceAll("\\", "");
    for (const reading of readings) {
      const text = reading.tail + unquoted.replace(/\0+/g, reading.nul);
      // A name at the start of a full tail has been judged, and may be only the end of "payment_method".
      const before = reading.tail.length === OVERLAP ? "x" : "";
      hasField ||= (isJson ? METHOD_KEY : METHOD_FIELD).test(before + text);
      hasDelete ||= DELETE_VALUE.test(text);
      reading.tail = text.slice(-OVERLAP);
    }
    return !hasField ? "none" : hasDelete ? "delete" : "other";
  };
}

/** Searches a copy of the body. Null for one that is too long to hold, which `searchOnItsWay` takes. */
export async function methodInBody(request: Request): Promise<BodyMethod | null> {
  const { headers } = request;
  const encoding = headers.get("Content-Encoding");
  // Express also reads JSON in UTF-7, where any letter has several spellings.
  if (/utf\W*7/i.test(headers.get("Content-Type") ?? "")) return "delete";
  const isLong = Number(headers.get("Content-Length")) > MAX_BUFFERED_BYTES;
  const body = isLong ? null : await readBody(request.clone(), MAX_BUFFERED_BYTES);
  if (encoding === null) return body && searchIn(headers)(body);

  // Some servers decompress a body, and the others read it as it is.
  const plain = body && (await decompressed(body, encoding).catch(() => null));
  if (!body || !plain) return "delete";
  const found = [body, plain].map((reading) => searchIn(headers)(reading));
  return found.includes("delete") ? "delete" : found.includes("other") ? "other" : "none";
}

async function decompressed(body: Bytes, encoding: string): Promise<Bytes | null> {
  const format = encoding.toLowerCase() as "gzip" | "deflate";
  return readAtMost(new Blob([body]).stream().pipeThrough(new DecompressionStream(format)), MAX_BUFFERED_BYTES);
}

export interface RelayedBody {
  body: ReadableStream<Uint8Array>;
  /** The request must be aborted with this. The runtime ends a chunked body that fails as though it were complete. */
  brokenOff: AbortSignal;
}

/**
 * The same body, searched as the origin reads it. Before the piece that would make it name a method, `mayName` is asked. If
 * that says no, the body breaks off, and the origin never has the field. With no `mayName`, it is only passed on.
 */
export function searchOnItsWay(
  { headers, body }: Request,
  mayName?: (method: BodyMethod) => Promise<boolean>,
): RelayedBody {
  const length = headers.get("Content-Length");
  const { readable, writable } = length ? new FixedLengthStream(Number(length)) : new IdentityTransformStream();
  const [search, writer, breaker] = [searchIn(headers), writable.getWriter(), new AbortController()];
  const pump = async (): Promise<void> => {
    let allowed: BodyMethod = "none";
    for await (const piece of body ?? []) {
      const named = mayName ? search(piece) : "none";
      if (named !== allowed && !(await mayName?.(named))) throw new Error("The body names a method that is refused.");
      allowed = named;
      try {
        await writer.write(piece);
      } catch {
        // The origin has stopped reading, and its answer may still be on its way.
        return;
      }
    }
    await writer.close().catch(() => {});
  };
  pump().catch((error: unknown) => {
    breaker.abort(error);
    writer.abort(error).catch(() => {});
  });
  return { body: readable, brokenOff: breaker.signal };
}

// Leaves a multipart form's files and text out of the search for `_method`, since they can hold any words.

/** Only a type from which every parser takes the same boundary. */
const FORM_TYPE = /^multipart\/form-data; ?boundary=("?)([\w.-]{1,70})\1$/i;
/** What follows a boundary, if every parser ends it at the same place. */
const PLAIN_HEAD = /^(\r\n[\w-]+:[^\r\n]*)+\r\n\r\n$/;
const MAX_HEAD = 4096;

/**
 * Takes a body a piece at a time, and gives it back without the content of each part whose head `isHarmless`. From the
 * first head that parsers could disagree about, it leaves nothing out.
 */
function withoutContents(type: string, isHarmless: (head: string) => boolean): (piece: string) => string {
  const boundary = FORM_TYPE.exec(type)?.[2];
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
