import type { Command } from "@commander-js/extra-typings";
import type { Preview, TenantView } from "../admin/tenants/tenant-view.ts";
import { type Bytes, utf8 } from "../base/bytes.ts";
import { messageOf, quote } from "../base/diagnosis.ts";
import { decodeFile } from "../base/text.ts";
import { kindOf, type TenantKey } from "../policy/names.ts";
import { undeleteCommand } from "../state/tenants/shelf.ts";
import { type ApiOptions, Client, ifRevision, TENANT, withApi } from "./client.ts";
import { Failure, matching, readInput, UsageError } from "./command.ts";
import { confirm, isInteractive, note, printJson, report, rows, table } from "./terminal.ts";

const REVISION = [
  "--revision <NUMBER>",
  'Only if the tenant is still at this revision, which "show" prints',
  matching(/^\d+$/, '--revision takes the number that "show" prints'),
] as const;

export function tenants(command: Command): void {
  const group = withApi(command).description("List, show, apply, export, delete or undelete tenants");
  const api = (): Client => new Client(group.opts().url);

  group
    .command("list")
    .description("List the tenants, with their warnings")
    .option("--shelved", "List those that were deleted and can be undeleted")
    .action(async ({ shelved }) => {
      const client = api();
      if (shelved) {
        const items = await client.all("GET /shelved", {});
        const cells = items.map(({ tenant, name, deletedAt, erasedAt }) => [tenant, name ?? "", deletedAt, erasedAt]);
        report(group.opts(), items, table(["TENANT", "NAME", "DELETED", "KEPT UNTIL"], cells));
      } else {
        const all = await client.tenants();
        const views = all.map(([tenant, view]) => ({ tenant, ...view }));
        report(group.opts(), views, table(["TENANT", "NAME", "LAST SIGN-IN", "WARNINGS"], all.map(summaryOf)));
      }
      note(...client.losses);
    });

  group
    .command("show")
    .description("Show a tenant, with the values for its IdP")
    .argument(...TENANT)
    .action(async (key) => {
      const view = await api().call("GET /:tenant", { tenant: key });
      report(group.opts(), view, describe(key, view));
    });

  group
    .command("apply")
    .summary("Create a tenant, or replace all of its settings")
    .description(
      "Creates a tenant, or replaces all of its settings. It first warns of anything that ends sessions, renames people or drops suspensions, and at a terminal it then asks whether to go on.",
    )
    .argument(...TENANT)
    .argument("<FILE>", 'The settings as JSON, or "-" for standard input')
    .option("--yes", "Do not ask")
    .option("--dry-run", "Say what it would do, and change nothing")
    .option(...REVISION)
    .action((key, file, options) => apply(key, file, { ...group.opts(), ...options }));

  group
    .command("export")
    .description(`Print a tenant's settings, as "apply" takes them`)
    .argument(...TENANT)
    .action(async (key) => {
      const view = await api().call("GET /:tenant", { tenant: key });
      printJson({ ...view, slug: undefined, serviceProvider: undefined, status: undefined, warnings: undefined });
    });

  group
    .command("delete")
    .summary("Delete a tenant, which can be undone for 30 days")
    .description(
      "Deletes a tenant. Its apps stop answering and its sessions end. All else is shelved for 30 days, and then erased.",
    )
    .argument(...TENANT)
    .option("--purge", "Erase a live, shelved or lost tenant at once, with its automatic backups")
    .option("--yes", "Confirm it. Nothing is deleted without this")
    .option(...REVISION)
    .action(async (key, { purge, yes, revision }) => {
      const effect = purge
        ? `This erases the keys, members, audit log and automatic backups of ${key} for good.${kindOf(key) === "enterprises" ? " Its shelved organizations can then not be undeleted." : ""}`
        : `This stops the apps of ${key} and ends its sessions. It can be undeleted for 30 days.`;
      if (!yes) throw new UsageError(`${effect} Add --yes to go on.`);
      await api().call("DELETE /:tenant", { tenant: key }, { purge: purge && "true" }, ifRevision(revision));
      const outcome = purge
        ? "It is erased, with its automatic backups."
        : `For 30 days, ${undeleteCommand(key)} brings it back.`;
      report(group.opts(), { deleted: key }, [`Deleted ${key}. ${outcome}`]);
    });

  group
    .command("undelete")
    .description("Bring back a tenant that was deleted in the last 30 days")
    .argument(...TENANT)
    .action(async (key) => {
      const view = await api().call("POST /:tenant/undelete", { tenant: key });
      const paused =
        view.status.signsInThrough === key
          ? "Everyone has to sign in again, and their own tokens and published keys are paused until they do."
          : `Its members and their tokens are those of ${view.status.signsInThrough}, and go on as they were.`;
      report(group.opts(), view, [`Undeleted ${key}. ${paused}`, ...warningsIn(view)]);
    });

  group
    .command("backups")
    .description("List a tenant's automatic backups, also if it is gone")
    .argument(...TENANT)
    .action(async (key) => {
      const backups = await api().all("GET /:tenant/backups", { tenant: key });
      const cells = backups.map(({ id, takenAt, members, isUnderMasterKey }) => [
        id,
        takenAt,
        String(members),
        isUnderMasterKey ? "present" : "earlier",
      ]);
      report(group.opts(), backups, table(["ID", "TAKEN", "MEMBERS", "MASTER_KEY"], cells));
    });

  group
    .command("dismiss-restored")
    .description("Dismiss the warning that follows a restore or an undelete")
    .argument(...TENANT)
    .action(async (key) => {
      await api().call("DELETE /:tenant/warnings/restored", { tenant: key });
      report(group.opts(), { dismissed: key }, [`${key} does not have the warning restored now.`]);
    });
}

/** Says what the settings would do, and then saves them unless the tenant has changed meanwhile. */
async function apply(
  key: TenantKey,
  file: string,
  options: ApiOptions & { yes?: true; dryRun?: true; revision?: string },
): Promise<void> {
  const client = new Client(options.url);
  const body = await readSettings(file);
  const preview = await client.call("POST /:tenant/preview", { tenant: key }, body, ifRevision(options.revision));
  const warnings = preview.notices.map(({ message }) => `Warning: ${message}`);
  if (options.dryRun) return report(options, preview, [summarize(key, preview), ...warnings]);
  note(...warnings);
  const asks = warnings.length > 0 && !options.yes && file !== "-" && isInteractive(process.stderr);
  if (asks && !(await confirm("Apply it?", "no", process.stderr))) throw new Failure("Nothing was changed.");
  const unchanged = preview.revision === null ? { "If-None-Match": "*" } : ifRevision(preview.revision);
  const view = await client.call("PUT /:tenant", { tenant: key }, body, unchanged);
  report(options, view, describe(key, view));
}

/** The API takes only UTF-8. */
async function readSettings(file: string): Promise<Bytes> {
  const bytes = await readInput(file);
  try {
    return utf8(decodeFile(bytes));
  } catch (error) {
    throw new Failure(`${quote(file)} cannot be read. ${messageOf(error)}`);
  }
}

function summarize(key: TenantKey, { revision, changed }: Preview): string {
  if (revision === null) return `This would create ${key}.`;
  return `At revision ${revision}, this would change ${changed.join(", ") || "nothing"}.`;
}

function summaryOf([key, { name, status, warnings }]: [TenantKey, TenantView]): string[] {
  return [key, name ?? "", status.lastSignInAt ?? "never", warnings.map(({ code }) => code).join(", ")];
}

function warningsIn({ warnings }: TenantView): string[] {
  return warnings.flatMap(({ message }) => ["", `Warning: ${message}`]);
}

function describe(key: TenantKey, view: TenantView): string[] {
  const { name, idp, apps = [], serviceProvider, status } = view;
  return [
    name ? `${name} (${key})` : key,
    ...rows(2, {
      URL: status.url,
      Revision: String(status.revision),
      Apps: apps.map(({ url }) => url).join(", "),
      IdP: status.signsInThrough === key ? (idp?.entityId ?? "none") : `that of ${status.signsInThrough}`,
      Certificates: status.idpCertificates
        .map(({ subject, notAfter }) => `${subject} until ${notAfter.slice(0, 10)}`)
        .join("; "),
      "Last sign-in": status.lastSignInAt ?? "never",
      "Last backup": status.lastBackup?.takenAt ?? "none yet",
    }),
    "",
    "For the IdP",
    ...rows(2, {
      "Metadata URL": serviceProvider.metadataUrl,
      "Entity ID": serviceProvider.entityId,
      "ACS URL": serviceProvider.acsUrl,
      "Sign-on URL": serviceProvider.ssoUrl,
      "Logout URL": serviceProvider.sloUrl,
      "SCIM URL": serviceProvider.scimUrl,
    }),
    ...warningsIn(view),
  ];
}
