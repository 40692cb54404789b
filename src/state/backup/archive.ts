/**
 * The automatic backups in KV. Each is its lines in chunks, and each chunk is compressed by itself. The last one is also
 * the manifest: it has the backup's own key, and metadata that describes all of it. It is written last, so a backup that
 * is listed is whole, and a small one is a single write.
 */
import { utf8 } from "../../base/bytes.ts";
import { DAY, HOUR } from "../../base/time.ts";
import { readBody } from "../../platform/body.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { TenantKey } from "../../policy/names.ts";
import { type AutomaticBackup, BACKUPS_KEPT } from "../tenants/backup-schedule.ts";
import { type Contents, damaged } from "./format.ts";

/** A chunk ends with the part that passes this, before it is compressed. */
const CHUNK_BYTES = 4 * 1024 * 1024;
const MAX_CHUNK_BYTES = 16 * 1024 * 1024;

export interface Manifest extends AutomaticBackup, Contents {
  instance: string;
  /** About how many rows restoring it writes. */
  rows: number;
}

type Metadata = { v: 1 } & (Manifest | Pick<Manifest, "takenAt">);

const prefixOf = (key: TenantKey): string => `backup:${key}:`;

export function nameOf(key: TenantKey, id: string): string {
  return prefixOf(key) + id;
}

/** Collects one chunk. Only its compressed bytes are held. */
export class Chunk {
  readonly #gzip = new CompressionStream("gzip");
  readonly #writer = this.#gzip.writable.getWriter();
  readonly #compressed = new Response(this.#gzip.readable).arrayBuffer();
  #bytes = 0;

  get isFull(): boolean {
    return this.#bytes >= CHUNK_BYTES;
  }

  add(part: object): Promise<void> {
    const line = utf8(`${JSON.stringify(part)}\n`);
    this.#bytes += line.length;
    return this.#writer.write(line);
  }

  /** `backup.chunks` counts this one. With `manifest`, it is the last. */
  async save(kv: KVNamespace, { name, chunks, takenAt }: AutomaticBackup, manifest?: Manifest): Promise<void> {
    await this.#writer.close();
    const metadata: Metadata = { v: 1, takenAt, ...manifest };
    await kv.put(manifest ? name : `${name}:${chunks}`, await this.#compressed, { metadata });
  }
}

/** The lines of a backup's chunk. The first chunk is number 1. */
export async function readChunk(kv: KVNamespace, { name, chunks }: Manifest, number: number): Promise<string[]> {
  if (number > chunks) throw damaged("It is cut short: its last part is missing.");
  const stored = await kv.get(number === chunks ? name : `${name}:${number}`, "arrayBuffer");
  if (!stored) {
    throw new Refusal("unavailable", {
      problem: `KV does not have chunk ${number} of the backup's ${chunks}.`,
      fix: "If the backup is new, try again in a minute. Otherwise restore another.",
    });
  }
  const body = new Blob([stored]).stream().pipeThrough(new DecompressionStream("gzip"));
  const bytes = await readBody({ headers: new Headers(), body }, MAX_CHUNK_BYTES).catch(() => null);
  if (!bytes) throw damaged(`Its chunk ${number} cannot be unpacked.`);
  return new TextDecoder().decode(bytes).split("\n").filter(Boolean);
}

async function listKeys(kv: KVNamespace, key: TenantKey): Promise<{ name: string; metadata?: Metadata }[]> {
  const keys: { name: string; metadata?: Metadata }[] = [];
  for (let cursor: string | undefined; ; ) {
    const page = await kv.list<Metadata>({ prefix: prefixOf(key), cursor });
    keys.push(...page.keys);
    if (page.list_complete) return keys;
    cursor = page.cursor;
  }
}

function manifestsAmong(keys: { metadata?: Metadata }[]): Manifest[] {
  const manifests = keys.flatMap(({ metadata }) => (metadata && "chunks" in metadata ? metadata : []));
  return manifests.sort((a, b) => b.takenAt - a.takenAt);
}

/** Newest first. */
export async function listBackups(kv: KVNamespace, key: TenantKey): Promise<Manifest[]> {
  return manifestsAmong(await listKeys(kv, key));
}

/** The keys of a tenant's backups that are no newer than `through`, each manifest before its chunks. */
export async function keysOfBackups(kv: KVNamespace, key: TenantKey, through = Infinity): Promise<string[]> {
  return (await listKeys(kv, key)).flatMap(({ name, metadata }) => ((metadata?.takenAt ?? 0) <= through ? name : []));
}

/**
 * Deletes all but a tenant's newest, of which `latest` has just been written. To go back to the oldest, an operator first
 * deletes the tenant. So a deletion's backup is kept beside the others, unless all of those are from the last hour.
 */
export async function prune(kv: KVNamespace, key: TenantKey, latest: Manifest, isShelved: boolean): Promise<void> {
  const keys = await listKeys(kv, key);
  const earlier = manifestsAmong(keys).filter(({ name }) => name !== latest.name);
  const isBeside = isShelved && earlier.some(({ takenAt }) => takenAt < Date.now() - HOUR);
  const over = earlier.slice(isBeside ? BACKUPS_KEPT : BACKUPS_KEPT - 1);
  // A manifest sorts before its chunks, so no backup is listed while they are going.
  for (const { name, metadata } of keys) {
    const manifest = [latest, ...earlier].find((one) => name.startsWith(one.name));
    // Chunks with no manifest are of a backup that was given up, unless they are so new that KV has yet to list it.
    const isOver = manifest ? over.includes(manifest) : (metadata?.takenAt ?? 0) < Date.now() - DAY / 2;
    if (isOver) await kv.delete(name);
  }
}
