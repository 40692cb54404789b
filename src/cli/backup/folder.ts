/** A folder of backups: KIND/SLUG.jsonl for each tenant. A path is made only of a tenant's name, never of a file's contents. */
import { randomUUID } from "node:crypto";
import { existsSync, rmSync } from "node:fs";
import { link, mkdir, open, readdir, rename, rm, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { DAY } from "../../base/time.ts";
import { KINDS, type TenantKey, tenantKey } from "../../state/tenants/names.ts";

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
