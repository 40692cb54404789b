import { createReadStream } from "node:fs";
import { Readable } from "node:stream";
import type { Bytes } from "../base/bytes.ts";
import { messageOf, quote } from "../base/diagnosis.ts";
import { readAtMost } from "../base/streams.ts";
import { UsageError } from "./command.ts";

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
