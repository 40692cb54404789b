/** Reads a backup's file, which has one part on each line, and checks each part before it is used. */
import { createReadStream } from "node:fs";
import { DiagnosedError } from "../../base/diagnosis.ts";
import { Refusal } from "../../platform/refusal.ts";
import {
  type Counts,
  damaged,
  type Header,
  headerPart,
  type LaterPart,
  laterPart,
  requireCounts,
  requireDigest,
  requireKnownFormat,
  tally,
} from "../../state/backup/format.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";

/** The API takes no larger body. */
const MAX_LINE_LENGTH = 10 * 1024 * 1024;

/** Follows one backup from its header to its trailer, and throws at the first part that is not as it should be. */
export class Checker {
  header: Header | undefined;
  counts: Counts = {};
  #digest = "";
  #hasEnded = false;

  get rows(): number {
    return Object.values(this.counts).reduce((sum, count) => sum + count, 0);
  }

  take(given: unknown): Header | LaterPart {
    if (this.#hasEnded) throw damaged("It goes on after its last part.");
    if (!this.header) requireKnownFormat(given);
    requireDigest(this.#digest, Object(given));
    if (!(this.header ? laterPart : headerPart).safeParse(given).success) throw damaged("A part has the wrong fields.");
    const part = given as Header | LaterPart;
    this.#digest = part.digest;
    if ("format" in part) this.header = part;
    else if ("counts" in part) requireCounts(this.counts, part.counts);
    else this.counts = tally(this.counts, part);
    this.#hasEnded = "counts" in part;
    return part;
  }

  end(): Header {
    if (this.header && this.#hasEnded) return this.header;
    throw damaged(this.header ? "It is cut short: its last part is missing." : "The file is empty.");
  }
}

export async function* partsOf(file: string, checker = new Checker()): AsyncGenerator<Header | LaterPart> {
  let number = 1;
  try {
    for await (const line of linesOf(file)) {
      if (line.trim() !== "") yield checker.take(parse(line, !checker.header));
      number++;
    }
    checker.end();
  } catch (error) {
    if (!(error instanceof DiagnosedError)) throw error;
    throw new Refusal("invalid_request", { problem: `${file}, line ${number}: ${error.message}` });
  }
}

/** The record of the tenant that a file is a backup of, or null if it does not begin as a backup. */
export async function recordIn(file: string): Promise<Partial<TenantRecord> | null> {
  try {
    for await (const header of partsOf(file)) return recordOf(header as Header);
  } catch {
    // Whoever needs the cause reads the whole file.
  }
  return null;
}

export function recordOf({ values }: Header): Partial<TenantRecord> {
  return Object(values.record);
}

function parse(line: string, isFirst: boolean): unknown {
  try {
    return JSON.parse(line);
  } catch {
    if (isFirst && !line.trimStart().startsWith("{")) {
      throw new Refusal("invalid_request", {
        problem: "This does not begin as a samlgate backup.",
        fix: "If it is compressed, unpack it first. If it is in another encoding, save it as UTF-8.",
      });
    }
    throw damaged("A line is not whole JSON, so the file was cut short or reformatted.");
  }
}

/** The decoder drops the byte order mark that a file may have gained on Windows. */
async function* linesOf(file: string): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  let rest = "";
  for await (const chunk of createReadStream(file) as AsyncIterable<Buffer>) {
    const lines = decoder.decode(chunk, { stream: true }).split("\n");
    lines[0] = rest + lines[0];
    if (lines[0].length > MAX_LINE_LENGTH) throw damaged("A line is over 10 MiB long.");
    rest = lines.pop() as string;
    yield* lines;
  }
  rest += decoder.decode();
  if (rest) yield rest;
}
