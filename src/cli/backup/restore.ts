/** `samlgate restore`, from a folder of files or from a tenant's automatic backups. */
import { existsSync } from "node:fs";
import type { Command } from "@commander-js/extra-typings";
import { amount, messageOf, quote } from "../../base/diagnosis.ts";
import { Refusal } from "../../platform/refusal.ts";
import { kindOf, type TenantKey, tenantKey } from "../../policy/names.ts";
import { rowsWrittenFor } from "../../state/backup/contents.ts";
import { type Contents, contentsOf, type Header } from "../../state/backup/format.ts";
import type { RestoreChoices } from "../../state/backup/staging.ts";
import { whatToRedo } from "../../state/tenants/restored.ts";
import { type ApiOptions, Client, Refused, readTenantKey, withApi } from "../client.ts";
import { Failure, UsageError } from "../command.ts";
import { confirm, isInteractive, note, report } from "../terminal.ts";
import { Checker, fileOf, partsOf, recordIn, recordOf, tenantsIn } from "./file.ts";
import { cancellingOnFailure, describeContents, forEachTenant, post, progressOf, reportFailures } from "./transfer.ts";

/** Half of what the free plan lets an account write in a day. */
const ASK_ABOVE_ROWS = 50_000;

export function restore(command: Command): void {
  withApi(command)
    .summary("Restore tenants from a folder of backups, or one from its automatic backups")
    .description(
      "Restores tenants, enterprises first. It refuses a tenant that is live, and one of which the deployment has a later copy. Nothing of a tenant is served until all of it has arrived, so an interrupted restore can be run again.",
    )
    .usage("[options] <DIR> [TENANT...]\n       samlgate restore [options] --automatic <TENANT> [ID]")
    .argument("<DIR>", 'The folder that "backup" wrote. With --automatic, the tenant')
    .argument("[TENANT...]", "Default: every tenant in DIR. With --automatic, a backup's ID. Default: the newest")
    .option("--automatic", 'Restore one of the automatic backups that "tenants backups" lists')
    .option("--older", "Go ahead although the deployment has a later copy, shelved or automatic")
    .option("--tokens", "Bring back service, SCIM and client tokens, even those revoked since the backup")
    .option("--no-tokens", "Bring back no token, which is the default")
    .option("--no-audit", "Leave out the audit log, and so write fewer rows")
    .option("--unsigned", "Take a backup of release 0.3.0, or one whose MASTER_KEY is lost")
    .option("--new-keys", "Make new keys, as when the MASTER_KEY of the backup is lost")
    .option("--yes", `Do not ask before writing over ${ASK_ABOVE_ROWS.toLocaleString("en")} rows`)
    .action(async (first, others, options) => {
      const { tokens = false, audit, newKeys = false, older = false, unsigned = false } = options;
      const choices = { tokens, audit, newKeys, older, unsigned };
      const sources = options.automatic ? fromKv(first, others, choices) : await fromFolder(first, others, choices);
      await restoreAll(sources, choices, options);
    });
}

/** A backup that has been found, and is whole as far as can be told here. */
interface Found extends Contents, Pick<Header, "takenAt"> {
  tenant: TenantKey;
  baseUrl?: string;
  rows: number;
  begin(): Promise<{ id: string; done: boolean }>;
  send(id: string): Promise<void>;
}

interface Sources {
  keys: TenantKey[];
  find(client: Client, key: TenantKey): Promise<Found>;
}

async function restoreAll(
  sources: Sources,
  choices: RestoreChoices,
  options: ApiOptions & { yes?: true },
): Promise<void> {
  const client = new Client(options.url);
  const { baseUrl } = await client.call("GET /status", {});
  const checked = await forEachTenant(sources.keys, (key) => sources.find(client, key));
  const found = new Map(checked.done.map((one) => [one.tenant, one]));
  if (found.size > 0) await agreeToRows(checked.done, options);

  const { done, failed } = await forEachTenant([...found.keys()], async (tenant) => {
    const { begin, send, rows: _, ...about } = found.get(tenant) as Found;
    const { id, done: already } = await begin();
    const cancel = (): Promise<unknown> => client.call("DELETE /:tenant/restores/:id", { tenant, id });
    if (!already) await cancellingOnFailure(cancel, () => send(id));
    return { ...about, already };
  });
  failed.unshift(...checked.failed);
  const restored = done.filter(({ already }) => !already);
  for (const { tenant } of done.filter(({ already }) => already)) {
    const error = "It already exists, and was restored from this very backup.";
    // That is no failure in a run that takes up where another stopped.
    if (restored.length > 0) note(`${tenant} was skipped. ${error}`);
    else failed.push({ tenant, error: `${error} To go back to it once more, delete the tenant, and add --older.` });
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

async function agreeToRows(found: Found[], { yes }: { yes?: true }): Promise<void> {
  const rows = found.reduce((sum, one) => sum + one.rows, 0);
  note(`This will write about ${amount(rows, "row")}.`);
  if (rows <= ASK_ABOVE_ROWS || yes) return;
  const fewer = found.some(({ events }) => events > 0) ? " With --no-audit it writes fewer." : "";
  note(
    `On Cloudflare's free plan, every tenant stops until midnight UTC once 100,000 have been written in a day.${fewer}`,
  );
  if (!isInteractive(process.stderr)) throw new Failure("Nothing was restored. Add --yes to go on.");
  if (!(await confirm("Go on?", "no", process.stderr))) throw new Failure("Nothing was restored.");
}

function fromKv(name: string, [wanted, ...extra]: string[], choices: RestoreChoices): Sources {
  if (extra.length > 0) throw new UsageError("With --automatic, give one tenant and at most one backup's ID.");
  async function find(client: Client, tenant: TenantKey): Promise<Found> {
    const { items } = await post(client, "GET /:tenant/backups", { tenant });
    const backup = items.find(({ id }) => wanted === undefined || id === wanted);
    if (!backup) {
      const others = items.length > 0 ? ` "samlgate tenants backups ${tenant}" lists those that it has.` : "";
      throw new Refusal("not_found", {
        problem: `It has no automatic backup${wanted ? ` ${quote(wanted)}` : ""}.${others}`,
      });
    }
    const { takenAt, members, scimUsers, scimGroups, rows } = backup;
    return {
      ...{ tenant, takenAt, members, scimUsers, scimGroups, events: 0, rows },
      begin: () => post(client, "POST /:tenant/backups/:id/restore", { tenant, id: backup.id }, choices),
      async send(id) {
        const progress = progressOf(`Restoring ${tenant}`);
        for (
          let chunks = 1;
          !(await post(client, "POST /:tenant/restores/:id/continue", { tenant, id })).done;
          chunks++
        ) {
          progress(`${amount(chunks, "chunk")} read`);
        }
      },
    };
  }
  return { keys: [readTenantKey(name)], find };
}

/** Each file is read twice, so that a damaged one is refused before anything is sent. */
async function fromFolder(folder: string, names: string[], choices: RestoreChoices): Promise<Sources> {
  async function find(client: Client, tenant: TenantKey): Promise<Found> {
    const [file, whole] = [fileOf(folder, tenant), new Checker()];
    const progress = progressOf(`Checking ${file}`);
    for await (const _ of partsOf(file, whole)) progress(amount(whole.rows, "row"));
    const header = whole.end();
    const contents = contentsOf(whole.counts);
    return {
      ...{ tenant, takenAt: header.takenAt, baseUrl: header.baseUrl, ...contents },
      events: choices.audit ? contents.events : 0,
      rows: rowsWrittenFor(whole.counts, choices.audit),
      async begin() {
        if (header.version === 1) await requireSameEnterprise(client, folder, header);
        return post(client, "POST /:tenant/restores", { tenant }, { header, ...choices });
      },
      send: (id) => sendParts(client, { tenant, id }, file, whole.rows),
    };
  }
  return { keys: await chooseTenants(folder, names), find };
}

async function sendParts(
  client: Client,
  params: { tenant: TenantKey; id: string },
  file: string,
  rows: number,
): Promise<void> {
  const [sent, progress] = [new Checker(), progressOf(`Restoring ${params.tenant}`)];
  let sending: Promise<unknown> = Promise.resolve();
  for await (const part of partsOf(file, sent)) {
    // Each part is read and checked while the one before it is on its way.
    await sending;
    if (!("format" in part)) sending = post(client, "POST /:tenant/restores/:id/parts", params, part);
    sending.catch(() => {});
    progress(`${sent.rows.toLocaleString("en")} of ${amount(rows, "row")} sent`);
  }
  await sending;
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

/** Format 1 does not name an enterprise's instance, so the Worker cannot check it. The enterprise's own file can tell. */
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

function adviceFor(
  restored: Pick<Found, "takenAt" | "baseUrl">[],
  { tokens, newKeys }: RestoreChoices,
  baseUrl: string,
): string[] {
  const [earliest] = restored.map(({ takenAt }) => takenAt).sort();
  const moved = restored.find((one) => (one.baseUrl ?? baseUrl) !== baseUrl);
  return [
    whatToRedo(earliest as string),
    tokens
      ? "Every session is over. Service, SCIM and client tokens work again, so revoke again any that you have revoked since. No other token came from the backup."
      : "Every session is over, and no token was restored. Make new ones for SCIM, OpenID Connect clients and services. Until the IdP has its new token, its removals do not arrive.",
    newKeys && "The keys are new. Give our metadata again to each IdP that encrypts or checks our signatures.",
    moved && `BASE_URL was ${moved.baseUrl} and is now ${baseUrl}, so IdPs and apps need the new addresses.`,
  ].filter((line) => typeof line === "string");
}
