import type { Command } from "@commander-js/extra-typings";
import type { Preview, TenantView } from "../admin/tenants/tenant-view.ts";
import { type Bytes, utf8 } from "../base/bytes.ts";
import { messageOf, quote } from "../base/diagnosis.ts";
import { decodeFile } from "../base/text.ts";
import type { TenantKey } from "../policy/names.ts";
import { type ApiOptions, Client, ifRevision, TENANT, withApi } from "./client.ts";
import { Failure, matching, readInput, UsageError } from "./command.ts";
import { confirm, isInteractive, note, printJson, report, rows, table } from "./terminal.ts";

const REVISION = [
  "--revision <NUMBER>",
  'Only if the tenant is still at this revision, which "show" prints',
  matching(/^\d+$/, '--revision takes the number that "show" prints'),
] as const;

export function tenants(command: Command): void {
  const group = withApi(command).description("List, show, apply, export or delete tenants");
  const api = (): Client => new Client(group.opts().url);

  group
    .command("list")
    .description("List the tenants, with their warnings")
    .action(async () => {
      const all = await api().tenants();
      const views = all.map(([tenant, view]) => ({ tenant, ...view }));
      report(group.opts(), views, table(["TENANT", "NAME", "LAST SIGN-IN", "WARNINGS"], all.map(summaryOf)));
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
    .description("Erase a tenant, with its keys, members, sessions and audit log")
    .argument(...TENANT)
    .option("--yes", "Confirm it. Nothing is deleted without this")
    .option(...REVISION)
    .action(async (key, { yes, revision }) => {
      if (!yes) throw new UsageError(`This erases the keys, members and audit log of ${key}. Add --yes to go on.`);
      await api().call("DELETE /:tenant", { tenant: key }, undefined, ifRevision(revision));
      report(group.opts(), { deleted: key }, [`Deleted ${key}.`]);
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

function describe(key: TenantKey, { name, idp, apps = [], serviceProvider, status, warnings }: TenantView): string[] {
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
    ...warnings.flatMap(({ message }) => ["", `Warning: ${message}`]),
  ];
}
