/** `samlgate backup` and `samlgate restore`. */
import { existsSync } from "node:fs";
import type { Command } from "@commander-js/extra-typings";
import { amount, messageOf, quote } from "../../base/diagnosis.ts";
import { Refusal } from "../../platform/refusal.ts";
import { kindOf, type TenantKey, tenantKey } from "../../policy/names.ts";
import type { Header } from "../../state/backup/format.ts";
import { whatToRedo } from "../../state/tenants/restored.ts";
import { type ApiOptions, Client, Refused, readTenantKey, withApi } from "../client.ts";
import { UsageError } from "../command.ts";
import { note, report } from "../terminal.ts";
import { Checker, fileOf, partsOf, recordIn, recordOf, replaceFile, setAside, tenantsIn } from "./file.ts";
import {
  type Contents,
  cancellingOnFailure,
  contentsOf,
  describeContents,
  forEachTenant,
  post,
  progressOf,
  reportFailures,
} from "./transfer.ts";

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
  await client.call("GET /status", {});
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

export function restore(command: Command): void {
  withApi(command)
    .summary("Restore tenants that do not exist from a folder of backups")
    .description(
      "Restores tenants, enterprises first. A tenant that exists is refused. Nothing of a tenant is served until all of it has arrived, so an interrupted restore can be run again.",
    )
    .argument("<DIR>", 'The folder that "backup" wrote')
    .argument("[TENANT...]", "Default: every tenant in DIR")
    .option("--no-tokens", "Restore no tokens, as when one may have been revoked since the backup")
    .option("--new-keys", "Make new keys, as when the MASTER_KEY of the backup is lost")
    .action((folder, names, { tokens, newKeys = false, ...options }) =>
      restoreAll(folder, names, { tokens, newKeys }, options),
    );
}

interface Choices {
  tokens: boolean;
  newKeys: boolean;
}

interface Restored extends Contents, Pick<Header, "takenAt" | "baseUrl"> {
  tenant: TenantKey;
  /** Whether an earlier run had already restored it from this very backup. */
  already: boolean;
}

async function restoreAll(folder: string, names: string[], choices: Choices, options: ApiOptions): Promise<void> {
  const keys = await chooseTenants(folder, names);
  const client = new Client(options.url);
  const { baseUrl } = await client.call("GET /status", {});

  const { done, failed } = await forEachTenant(keys, (key) => load(client, key, folder, choices));
  const restored = done.filter(({ already }) => !already);
  for (const { tenant } of done.filter(({ already }) => already)) {
    const error = "It already exists, and was restored from this very backup.";
    // That is no failure in a run that takes up where another stopped.
    if (restored.length > 0) note(`${tenant} was skipped. ${error}`);
    else failed.push({ tenant, error });
  }
  // The run that restored the skipped ones stopped before it gave any advice.
  const advice = restored.length > 0 ? adviceFor(done, choices, baseUrl) : [];
  report(options, { restored: restored.map(({ already: _, ...one }) => one), failed, advice }, [
    ...restored.map((one) => `Restored ${one.tenant} as of ${one.takenAt}: ${describeContents(one)}.`),
    `Restored ${amount(restored.length, "tenant")}.`,
    ...advice.flatMap((line) => ["", line]),
  ]);
  reportFailures(failed, "restored");
}

async function chooseTenants(folder: string, names: string[]): Promise<TenantKey[]> {
  const named = [...new Set(names.map(readTenantKey))];
  const missing = named.find((key) => !existsSync(fileOf(folder, key)));
  if (missing) throw new UsageError(`There is no backup of ${missing} at ${quote(fileOf(folder, missing))}.`);
  if (named.length > 0) return named.sort((a, b) => kindOf(a).localeCompare(kindOf(b)));
  const found = await tenantsIn(folder).catch((error: unknown) => {
    throw new UsageError(`Cannot read ${quote(folder)}: ${messageOf(error)}`);
  });
  if (found.length > 0) return found;
  throw new UsageError(`There is no orgs/SLUG.jsonl or enterprises/SLUG.jsonl in the folder ${quote(folder)}.`);
}

/** The file is read twice, so that a damaged one is refused before anything is sent. */
async function load(client: Client, key: TenantKey, folder: string, choices: Choices): Promise<Restored> {
  const file = fileOf(folder, key);
  const progress = progressOf(`Restoring ${key}`);
  const whole = new Checker();
  for await (const _ of partsOf(file, whole)) progress(`${amount(whole.rows, "row")} checked`);
  const header = whole.end();
  await requireSameEnterprise(client, folder, header);

  const { id, done } = await post(client, "POST /:tenant/restores", { tenant: key }, { header, ...choices });
  const params = { tenant: key, id };
  const sent = new Checker();
  const send = async (): Promise<void> => {
    for await (const part of partsOf(file, sent)) {
      if (!("format" in part)) await post(client, "POST /:tenant/restores/:id/parts", params, part);
      progress(`${sent.rows.toLocaleString("en")} of ${amount(whole.rows, "row")} sent`);
    }
  };
  if (!done) await cancellingOnFailure(() => client.call("DELETE /:tenant/restores/:id", params), send);
  return { tenant: key, takenAt: header.takenAt, baseUrl: header.baseUrl, ...contentsOf(whole.counts), already: done };
}

/** An organization knows its enterprise only by name, and would admit the members of any other that has that name now. */
async function requireSameEnterprise(client: Client, folder: string, header: Header): Promise<void> {
  const key = tenantKey("enterprises", String(recordOf(header).settings?.enterprise ?? ""));
  const saved = key && (await recordIn(fileOf(folder, key)));
  if (!key || !saved) return;
  const live = await client.call("GET /:tenant", { tenant: key }).catch((error: unknown) => {
    if (!(error instanceof Refused && error.code === "not_found")) throw error;
  });
  if (!live || Date.parse(live.status.createdAt) === saved.createdAt) return;
  throw new Refusal("conflict", {
    problem: `The tenant ${key} is not the one that was backed up with it, and its members would get into this organization's apps.`,
    fix: `Restore that enterprise first. To join the present one instead, move ${quote(fileOf(folder, key))} out of the folder.`,
  });
}

function adviceFor(restored: Restored[], { tokens, newKeys }: Choices, baseUrl: string): string[] {
  const [earliest] = restored.map(({ takenAt }) => takenAt).sort();
  const moved = restored.find((one) => one.baseUrl !== baseUrl);
  return [
    whatToRedo(earliest as string),
    tokens
      ? "Every session is over. Service, SCIM and client tokens work again, and personal tokens are paused until their member signs in. Admin tokens and OAuth grants were not restored."
      : "Every session is over, and no token was restored.",
    newKeys && "The keys are new. Give our metadata again to each IdP that encrypts or checks our signatures.",
    moved && `BASE_URL was ${moved.baseUrl} and is now ${baseUrl}, so IdPs and apps need the new addresses.`,
  ].filter((line) => typeof line === "string");
}
