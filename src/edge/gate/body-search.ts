/** Reads a POST's body for the method that it names: a short one before the origin is called, and a long one on its way. */
import type { Decoder } from "node:zlib";
import { latin1 } from "../../base/bytes.ts";
import { readBody } from "../../platform/body.ts";
import type { BodyMethod } from "../http/context.ts";
import { searchForField, worstOf } from "./method-field.ts";

const MAX_BUFFERED_BYTES = 1024 * 1024;
/** As much as Cloudflare lets a client send uncompressed on most plans. */
const MAX_DECOMPRESSED_BYTES = 100 * 1024 * 1024;

/** Takes a body's next piece, and says what it has named so far. Null once it decompresses to more than its limit. */
type BodySearch = (piece: Uint8Array) => Promise<BodyMethod | null>;

/** A body that we cannot read, and an origin perhaps can, counts as naming DELETE. */
const unreadable: BodySearch = async () => "delete";

async function searchIn(headers: Headers, maxDecompressed: number): Promise<BodySearch> {
  const type = headers.get("Content-Type") ?? "";
  const encoding = headers.get("Content-Encoding")?.toLowerCase() || "identity";
  // Express also reads JSON in UTF-7, where any letter has several spellings.
  if (/utf\W*7/i.test(type)) return unreadable;
  const asSent = searchForField(type);
  if (encoding === "identity") return async (piece) => asSent(latin1(piece));
  const decoder = await decoderFor(encoding);
  if (!decoder) return unreadable;
  const decompressed = searchThrough(decoder, type, maxDecompressed);
  // Some servers decompress a body, and the others read it as it is.
  return async (piece) => {
    const named = await decompressed(piece);
    return named && worstOf([named, asSent(latin1(piece))]);
  };
}

/** Unlike DecompressionStream, these say when all of a piece has come out, and so before that piece is passed on. */
async function decoderFor(encoding: string): Promise<Decoder | null> {
  // biome-ignore lint/correctness/noNodejsModules: workerd has this module with no flag at our compatibility date.
  const zlib = await import("node:zlib");
  if (["gzip", "x-gzip", "deflate"].includes(encoding)) return zlib.createUnzip();
  if (encoding === "br") return zlib.createBrotliDecompress();
  // RFC 9659 limits the window to 8 MiB.
  const params = { [zlib.constants.ZSTD_d_windowLogMax]: 23 };
  return encoding === "zstd" ? zlib.createZstdDecompress({ params }) : null;
}

function searchThrough(decoder: Decoder, type: string, maxBytes: number): BodySearch {
  const search = searchForField(type);
  let named: BodyMethod | null = "none";
  let [sent, length] = [0, 0];
  let settle = (): void => {};
  const stop = (result: "delete" | null): void => {
    named = result;
    decoder.destroy();
    settle();
  };
  decoder.on("error", () => stop("delete"));
  decoder.on("data", (plain) => {
    length += plain.length;
    if (length > maxBytes) stop(null);
    else named = search(latin1(plain));
  });
  return (piece) =>
    new Promise((resolve) => {
      settle = () => resolve(named);
      if (decoder.destroyed) return settle();
      sent += piece.length;
      // Another decoder may go on where this one takes the stream to have ended.
      decoder.write(piece, () => (decoder.bytesWritten < sent && !decoder.destroyed ? stop("delete") : settle()));
    });
}

/** Searches a copy of the body. Null for one that is too long to hold, which `searchOnItsWay` takes. */
export async function methodInBody(request: Request): Promise<BodyMethod | null> {
  // A copy that nobody reads would keep all of the body.
  const isLong = Number(request.headers.get("Content-Length")) > MAX_BUFFERED_BYTES;
  const body = isLong ? null : await readBody(request.clone(), MAX_BUFFERED_BYTES);
  return body && (await searchIn(request.headers, MAX_BUFFERED_BYTES))(body);
}

/**
 * The same body, searched as the origin reads it. Before the piece that would make it name a method, `mayName` is asked. If
 * that says no, the body breaks off, and the origin never has the field.
 */
export function searchOnItsWay(request: Request, mayName: (method: BodyMethod) => Promise<boolean>): RelayedBody {
  const search = searchIn(request.headers, MAX_DECOMPRESSED_BYTES);
  let allowed: BodyMethod = "none";
  return relayBody(request, async (piece) => {
    const named = (await (await search)(piece)) ?? "delete";
    if (named !== allowed && !(await mayName(named))) throw new Error("The body names a method that is refused.");
    allowed = named;
  });
}

export interface RelayedBody {
  body: ReadableStream<Uint8Array>;
  /** The request must be aborted with this. The runtime ends a chunked body that fails as though it were complete. */
  brokenOff: AbortSignal;
}

/** The same body, which breaks off when its client's does, or before a piece for which `check` throws. */
export function relayBody({ headers, body }: Request, check?: (piece: Uint8Array) => Promise<void>): RelayedBody {
  const length = headers.get("Content-Length");
  const { readable, writable } = length ? new FixedLengthStream(Number(length)) : new IdentityTransformStream();
  const [writer, breaker] = [writable.getWriter(), new AbortController()];
  const pump = async (): Promise<void> => {
    for await (const piece of body ?? []) {
      await check?.(piece);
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
