/**
 * Parses a large JSON body within bounded memory. Its length alone is no bound: the 5 MiB that one metadata file may
 * have take 150 MiB as a list of `{}`. So the text is screened for what it would build, before anything is built.
 */
import { DiagnosedError } from "./diagnosis.ts";

/** Room for 100,000 users to reconcile, a SCIM PATCH of 100,000 operations, or as many members as a group's body holds. */
export const JSON_LIMITS = { values: 650_000, containers: 310_000, entries: 220_000, depth: 100, fields: 50_000 };

const EXCESS: Record<keyof typeof JSON_LIMITS, string> = {
  values: "values",
  containers: "objects and lists",
  entries: "entries in one list",
  depth: "levels of nesting",
  fields: "different fields",
};

const MAYBE_INDEX = "0123456789\\";

/** Throws a SyntaxError as `JSON.parse` does, or a diagnosis of the limit that the text passes. */
export function parseJson(text: string): unknown {
  const passed = limitPassedBy(text);
  if (!passed) return JSON.parse(text);
  throw new DiagnosedError("invalid_request", {
    problem: `The JSON has more than ${JSON_LIMITS[passed].toLocaleString("en")} ${EXCESS[passed]}.`,
    fix: "Send less in one request.",
  });
}

/** It need only be right for valid JSON, and for the valid beginning of any other text. */
function limitPassedBy(text: string): keyof typeof JSON_LIMITS | null {
  // V8 keeps a class for each sequence of names that begins an object, so a field is known by a hash of that sequence.
  const fields = new Set<number>();
  const seed = crypto.getRandomValues(new Int32Array(1))[0] as number;
  const open: { field: number; entries: number }[] = [];
  let inner = { field: seed, entries: 0 };
  let [values, containers, start, end] = [0, 0, 0, 0];
  for (let at = 0; at < text.length; at++) {
    switch (text[at]) {
      case '"':
        start = at + 1;
        at = end = endOfString(text, start);
        break;
      case ":": {
        // A name that may be a number is stored as a list's index is, at a cost to each object that has one.
        const before = inner.field;
        inner.field = hash(MAYBE_INDEX.includes(text[start] ?? "") ? before + at : before, text, start, end);
        if (fields.add(inner.field).size > JSON_LIMITS.fields) return "fields";
        start = end = at;
        break;
      }
      case "{":
      case "[":
        if (++containers > JSON_LIMITS.containers) return "containers";
        if (open.push(inner) > JSON_LIMITS.depth) return "depth";
        inner = { field: seed, entries: 1 };
        values++;
        break;
      case "}":
      case "]":
        inner = open.pop() ?? inner;
        break;
      case ",":
        if (++values > JSON_LIMITS.values) return "values";
        if (++inner.entries > JSON_LIMITS.entries) return "entries";
    }
  }
  return null;
}

function endOfString(text: string, start: number): number {
  let at = start;
  while (at < text.length && text[at] !== '"') at += text[at] === "\\" ? 2 : 1;
  return at;
}

function hash(before: number, text: string, start: number, end: number): number {
  let value = before;
  for (let at = start; at <= end; at++) {
    value = Math.imul(value ^ text.charCodeAt(at), 0x5bd1e995);
    value ^= value >>> 15;
  }
  return value;
}
