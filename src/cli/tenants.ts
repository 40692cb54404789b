import type { TenantView } from "../admin/tenants/schemas.ts";
import { KINDS, type TenantKey } from "../state/tenants/names.ts";
import { apply } from "./apply.ts";
import { API_HELP, API_OPTIONS, Client, ifRevision, readTenantKey } from "./client.ts";
import { type Command, EXIT, type ExitCode, expectPositionals, readArguments, UsageError } from "./command.ts";
import { print, printJson, rows, table } from "./terminal.ts";

export const tenants: Command = {
  summary: "List, show, apply, export or delete tenants",
  help: `Usage: samlgate tenants list
       samlgate tenants show TENANT
       samlgate tenants apply TENANT FILE
       samlgate tenants export TENANT
       samlgate tenants delete TENANT --yes

TENANT is orgs/SLUG or enterprises/SLUG. "apply" creates a tenant or replaces all of its settings
with those in a JSON file, or on standard input when FILE is "-". "export" prints such a file.
"apply" first warns of anything that ends sessions, renames people or drops suspensions, and at a
terminal it then asks whether to go on.

  --yes              Do not ask. A deletion needs it, and erases keys, members, sessions and the log
  --dry-run          Say what "apply" would do, and change nothing
  --revision NUMBER  Apply or delete only if the tenant is still at this revision, which "show" prints
${API_HELP}`,
  run,
};

async function run(args: string[]): Promise<ExitCode> {
  const { values: options, positionals } = readArguments(args, {
    ...API_OPTIONS,
    yes: { type: "boolean" },
    "dry-run": { type: "boolean" },
    revision: { type: "string" },
  });
  const [action, name, file = "-"] = positionals;
  if (action === "list") {
    expectPositionals(positionals, "tenants list", 1);
    const all = await allTenants(new Client(options.url));
    if (options.json) printJson(all.map(([tenant, view]) => ({ tenant, ...view })));
    else print(table(["TENANT", "NAME", "LAST SIGN-IN", "WARNINGS"], all.map(summaryOf)));
    return EXIT.ok;
  }
  if (action !== "show" && action !== "apply" && action !== "export" && action !== "delete") {
    throw new UsageError('Say list, show, apply, export or delete. Run "samlgate tenants --help" for more.');
  }
  expectPositionals(
    positionals,
    `tenants ${action} TENANT${action === "apply" ? " FILE" : ""}`,
    action === "apply" ? 3 : 2,
  );
  if (options["dry-run"] && action !== "apply") throw new UsageError('--dry-run is only for "apply".');
  if (!/^\d+$/.test(options.revision ?? "0")) throw new UsageError('--revision takes the number that "show" prints.');
  const key = readTenantKey(name);
  const client = new Client(options.url);
  if (action === "delete") {
    if (!options.yes) {
      throw new UsageError(`This erases the keys, members and audit log of ${key}. Add --yes to go on.`);
    }
    await client.call("DELETE", key, undefined, ifRevision(options.revision));
    if (options.json) printJson({ deleted: key });
    else print([`Deleted ${key}.`]);
    return EXIT.ok;
  }
  const view = await (action === "apply" ? apply(client, key, file, options) : client.call<TenantView>("GET", key));
  if (!view) return EXIT.ok;
  if (action === "export") {
    printJson({ ...view, slug: undefined, serviceProvider: undefined, status: undefined, warnings: undefined });
  } else if (options.json) printJson(view);
  else print(describe(key, view));
  return EXIT.ok;
}

/** Enterprises first, which is the order in which they must be applied. */
export async function allTenants(client: Client): Promise<[TenantKey, TenantView][]> {
  const lists = KINDS.toReversed().map(async (kind) =>
    (await client.all<TenantView>(kind)).map((view): [TenantKey, TenantView] => [`${kind}/${view.slug}`, view]),
  );
  return (await Promise.all(lists)).flat();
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
