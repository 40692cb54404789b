import { existsSync } from "node:fs";
import type { Command } from "@commander-js/extra-typings";
import type { BackupPart } from "../admin/backup/schemas.ts";
import { amount } from "../base/diagnosis.ts";
import type { TenantKey } from "../state/tenants/names.ts";
import { Checker, recordIn, recordOf } from "./backup/file.ts";
import { fileOf, replaceFile, setAside, tenantsIn } from "./backup/folder.ts";
import {
  type Contents,
  cancellingOnFailure,
  contentsOf,
  describeContents,
  forEachTenant,
  post,
  progressOf,
  reportFailures,
} from "./backup/run.ts";
import { type ApiOptions, Client, readTenantKey, segment, withApi } from "./client.ts";
import { note, report } from "./terminal.ts";

export function backup(command: Command): void {
  withApi(command)
    .summary("Save tenants to a folder, with their keys, members, tokens and audit logs")
    .description(
      "Saves tenants. A file shows its tenant at one moment, and replaces the last one only when it is whole. Sign-ins go on meanwhile. Keep MASTER_KEY too, in another place: the keys in a backup are sealed under it.",
    )
    .argument("<DIR>", "Where to write orgs/SLUG.jsonl and enterprises/SLUG.jsonl")
    .argument("[TENANT...]", "Default: every tenant")
    .action(saveAll);
}

interface Saved extends Contents {
  tenant: TenantKey;
  file: string;
  takenAt: string;
}

async function saveAll(folder: string, names: string[], options: ApiOptions): Promise<void> {
  const named = [...new Set(names.map(readTenantKey))];
  const client = new Client(options.url);
  // A wrong address or token is then told at once, and not tried again.
  await client.call("GET", "status");
  const keys = named.length > 0 ? named : (await client.tenants()).map(([key]) => key);

  const { done, failed } = await forEachTenant(keys, (key) => save(client, key, fileOf(folder, key)));
  for (const key of named.length > 0 ? [] : await tenantsIn(folder).catch(() => [])) {
    if (!keys.includes(key)) note(`There is no tenant ${key} now. Its last backup stays in ${fileOf(folder, key)}.`);
  }
  report(options, { saved: done, failed }, [
    ...done.map((one) => `Saved ${one.tenant} as of ${one.takenAt}: ${describeContents(one)}.`),
    `Saved ${amount(done.length, "tenant")} in ${folder}.`,
  ]);
  reportFailures(failed, "backed up");
}

async function save(client: Client, key: TenantKey, file: string): Promise<Saved> {
  const progress = progressOf(`Backing up ${key}`);
  const first = await post<BackupPart>(client, `${key}/backups`);
  const path = `${key}/backups/${segment(first.id)}`;
  const checker = new Checker();
  const { takenAt } = await cancellingOnFailure(client, path, () =>
    replaceFile(file, async (append) => {
      for (let reply = first; ; reply = await post<BackupPart>(client, `${path}/parts`, { cursor: reply.cursor })) {
        await append(`${JSON.stringify(checker.take(reply.part))}\n`);
        if (reply.cursor === null) break;
        progress(amount(checker.rows, "row"));
      }
      const header = checker.end();
      // A tenant that was deleted by mistake and made again is another one, and its backup must not erase the first's.
      if (existsSync(file) && (await recordIn(file))?.instance !== recordOf(header).instance) {
        note(`${file} was not a backup of the present ${key}, so it is kept as ${await setAside(file)}.`);
      }
      return header;
    }),
  );
  await post(client, `${path}/finish`);
  return { tenant: key, file, takenAt, ...contentsOf(checker.counts) };
}
