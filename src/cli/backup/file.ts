/** Reads a backup's file, which has one part on each line, and checks each part before it is used. */

import { randomUUID } from "node:crypto";
import { createReadStream, existsSync, rmSync } from "node:fs";
import { link, mkdir, open, readdir, rename, rm, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { DiagnosedError } from "../../base/diagnosis.ts";
import { DAY } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import { KINDS, type TenantKey, tenantKey } from "../../policy/names.ts";
import type { TenantRecord } from "../../policy/record.ts";
import {
  type Counts,
  damaged,
  type Header,
  headerPart,
  type LaterPart,
  laterPart,
  parseLine,
  requireCounts,
  requireDigest,
  requireFields,
  requireKnownFormat,
  tally,
} from "../../state/backup/format.ts";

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
    const part = this.header ? requireFields(laterPart, given) : requireFields(headerPart, given);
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
  if (!isFirst || line.trimStart().startsWith("{")) return parseLine(line);
  throw new Refusal("invalid_request", {
    problem: "This does not begin as a samlgate backup.",
    fix: "If it is compressed, unpack it first. If it is in another encoding, save it as UTF-8.",
  });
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

// A folder of backups: KIND/SLUG.jsonl for each tenant. A path is made only of a tenant's name, never of a file's contents.

const SUFFIX = ".jsonl";
const UNFINISHED = /\.jsonl\.[0-9a-f-]{36}\.partial$/;
const SIGNALS = ["SIGINT", "SIGTERM"] as const;

export function fileOf(folder: string, key: TenantKey): string {
  return join(folder, key + SUFFIX);
}

/** Enterprises first, which is the order in which they must be restored. */
export async function tenantsIn(folder: string): Promise<TenantKey[]> {
  const lists = KINDS.toReversed().map(async (kind) => {
    const names = existsSync(join(folder, kind)) ? await readdir(join(folder, kind)) : [];
    return names.sort().flatMap((name) => {
      const key = tenantKey(kind, basename(name, SUFFIX));
      return key && `${kind}/${name}` === key + SUFFIX ? [key] : [];
    });
  });
  return (await Promise.all(lists)).flat();
}

/** Gives `file` a second name, which no later backup replaces and no restore reads. */
export async function setAside(file: string): Promise<string> {
  const other = `${file}.before-${new Date().toISOString().replace(/[-:.]/g, "")}`;
  await link(file, other).catch(() => rename(file, other));
  return other;
}

/** `file` stays as it is until `write` has ended and all that it appended is on the disk. */
export async function replaceFile<T>(
  file: string,
  write: (append: (text: string) => Promise<void>) => Promise<T>,
): Promise<T> {
  const folder = dirname(file);
  await mkdir(folder, { recursive: true, mode: 0o700 });
  await removeAbandoned(folder);
  const partial = `${file}.${randomUUID()}.partial`;
  const handle = await open(partial, "ax", 0o600);
  const stop = (signal: NodeJS.Signals): void => {
    rmSync(partial, { force: true });
    process.kill(process.pid, signal);
  };
  for (const signal of SIGNALS) process.once(signal, stop);
  try {
    const result = await write((text) => handle.appendFile(text));
    await handle.sync();
    await handle.close();
    await rename(partial, file);
    await syncFolder(folder);
    return result;
  } finally {
    for (const signal of SIGNALS) process.off(signal, stop);
    await handle.close();
    await rm(partial, { force: true });
  }
}

/** What a run that was killed has left. A newer one may belong to a run that is going on. */
async function removeAbandoned(folder: string): Promise<void> {
  for (const name of (await readdir(folder)).filter((one) => UNFINISHED.test(one))) {
    const written = await stat(join(folder, name)).catch(() => null);
    if (written && written.mtimeMs < Date.now() - DAY) await rm(join(folder, name), { force: true });
  }
}

/** Makes the new name last. Windows and some network drives cannot, and the file is whole either way. */
async function syncFolder(folder: string): Promise<void> {
  const handle = await open(folder).catch(() => null);
  await handle?.sync().catch(() => {});
  await handle?.close();
}
