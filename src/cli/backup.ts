import { existsSync } from "node:fs";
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
  note,
  post,
  progressOf,
} from "./backup/run.ts";
import { API_HELP, API_OPTIONS, Client, readTenantKey, segment } from "./client.ts";
import { type Command, EXIT, type ExitCode, expectPositionals, readArguments } from "./command.ts";
import { allTenants } from "./tenants.ts";
import { print, printJson } from "./terminal.ts";

export const backup: Command = {
  summary: "Save tenants to a folder, with their keys, members, tokens and audit logs",
  help: `Usage: samlgate backup DIR [TENANT...]

Saves each TENANT, or every tenant, as DIR/orgs/SLUG.jsonl or DIR/enterprises/SLUG.jsonl. A file shows
its tenant at one moment, and replaces the last one only when it is whole. Sign-ins go on meanwhile.
Keep MASTER_KEY too, in another place: the keys in a backup are sealed under it.

${API_HELP}`,
  run,
};

interface Saved extends Contents {
  tenant: TenantKey;
  file: string;
  takenAt: string;
}

async function run(args: string[]): Promise<ExitCode> {
  const { values, positionals } = readArguments(args, API_OPTIONS);
  expectPositionals(positionals, "backup DIR [TENANT...]", 1, Infinity);
  const [folder, ...names] = positionals as [string, ...string[]];
  const named = [...new Set(names.map(readTenantKey))];
  const client = new Client(values.url);
  // A wrong address or token is then told at once, and not tried again.
  await client.call("GET", "status");
  const keys = named.length > 0 ? named : (await allTenants(client)).map(([key]) => key);

  const { done, failed } = await forEachTenant(keys, (key) => save(client, key, fileOf(folder, key)));
  for (const key of named.length > 0 ? [] : await tenantsIn(folder).catch(() => [])) {
    if (!keys.includes(key)) note(`There is no tenant ${key} now. Its last backup stays in ${fileOf(folder, key)}.`);
  }
  if (values.json) printJson({ saved: done, failed });
  else {
    const lines = done.map((one) => `Saved ${one.tenant} as of ${one.takenAt}: ${describeContents(one)}.`);
    print([...lines, `Saved ${amount(done.length, "tenant")} in ${folder}.`]);
  }
  for (const { tenant, error } of failed) note(`samlgate: ${tenant} was not backed up. ${error}`);
  return failed.length > 0 ? EXIT.refused : EXIT.ok;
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
