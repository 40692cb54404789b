/** `samlgate backup`. */
import { existsSync } from "node:fs";
import type { Command } from "@commander-js/extra-typings";
import { amount } from "../../base/diagnosis.ts";
import type { TenantKey } from "../../policy/names.ts";
import { type Contents, contentsOf } from "../../state/backup/format.ts";
import { type ApiOptions, Client, readTenantKey, withApi } from "../client.ts";
import { note, report } from "../terminal.ts";
import { Checker, fileOf, recordIn, recordOf, replaceFile, setAside, tenantsIn } from "./file.ts";
import { cancellingOnFailure, describeContents, forEachTenant, post, progressOf, reportFailures } from "./transfer.ts";

export function backup(command: Command): void {
  withApi(command)
    .summary("Save tenants to a folder, with their keys, members, tokens and audit logs")
    .description(
      "Saves tenants. A file shows its tenant at one moment, and replaces the last one only when it is whole. Sign-ins go on meanwhile. Keep MASTER_KEY too, in another place: a backup is signed, and its keys are sealed, under it.",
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
  await client.call("GET /status", {});
  const keys =
    named.length > 0
      ? named
      : [...(await client.tenants()).map(([key]) => key), ...[...client.lost].map(readTenantKey)];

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
  const first = await post(client, "POST /:tenant/backups", { tenant: key });
  const params = { tenant: key, id: first.id };
  const cancel = (): Promise<unknown> => client.call("DELETE /:tenant/backups/:id", params);
  const checker = new Checker();
  const { takenAt } = await cancellingOnFailure(cancel, () =>
    replaceFile(file, async (append) => {
      for (let reply = first; ; ) {
        await append(`${JSON.stringify(checker.take(reply.part))}\n`);
        if (reply.cursor === null) break;
        progress(amount(checker.rows, "row"));
        reply = await post(client, "POST /:tenant/backups/:id/parts", params, { cursor: reply.cursor });
      }
      const header = checker.end();
      // A tenant that was deleted by mistake and made again is another one, and its backup must not erase the first's.
      if (existsSync(file) && (await recordIn(file))?.instance !== recordOf(header).instance) {
        note(`${file} was not a backup of the present ${key}, so it is kept as ${await setAside(file)}.`);
      }
      return header;
    }),
  );
  await post(client, "POST /:tenant/backups/:id/finish", params);
  return { tenant: key, file, takenAt, ...contentsOf(checker.counts) };
}
