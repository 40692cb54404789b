/** What every subcommand shares: how it ends, and how it reads its arguments and the files that they name. */

import { createReadStream } from "node:fs";
import { Readable } from "node:stream";
import { type Bytes, readAtMost } from "../base/bytes.ts";
import { messageOf, quote } from "../base/diagnosis.ts";

export const EXIT = { ok: 0, refused: 1, misuse: 2 } as const;

export type ExitCode = (typeof EXIT)[keyof typeof EXIT];

/** The command was called wrongly, or a file that an option names cannot be used. */
export class UsageError extends Error {}

/** The deployment refused, or could not be reached. */
export class Failure extends Error {}

/** The parser of an option that may be given several times. */
export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** The parser of an option whose value must have a form. `rule` says which, as in "--port takes a number". */
export function matching(form: RegExp, rule: string): (value: string) => string {
  return (value) => {
    if (form.test(value)) return value;
    throw new UsageError(`${rule}, not ${quote(value)}.`);
  };
}

/** Room for a browser's HAR file, which holds every script and image of the pages that it recorded. */
const MAX_FILE_MIB = 128;

/** A file's bytes, or standard input's for "-". */
export async function readInput(path: string): Promise<Bytes> {
  let bytes: Bytes | null;
  try {
    const stream = Readable.toWeb(path === "-" ? process.stdin : createReadStream(path));
    bytes = await readAtMost(stream as ReadableStream<Uint8Array>, MAX_FILE_MIB * 1024 * 1024);
  } catch (error) {
    throw new UsageError(`Cannot read ${quote(path)}: ${messageOf(error)}`);
  }
  if (!bytes) throw new UsageError(`${quote(path)} is larger than ${MAX_FILE_MIB} MiB.`);
  return bytes;
}
