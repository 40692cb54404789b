import type { IssuedLinkView, SetupLinkView } from "../admin/setup/schemas.ts";
import { utf8 } from "../base/bytes.ts";
import { readableTime } from "../base/time.ts";
import { API_HELP, API_OPTIONS, Client, readTenantKey, segment } from "./client.ts";
import { type Command, EXIT, type ExitCode, expectPositionals, readArguments, UsageError } from "./command.ts";
import { print, printJson, table } from "./terminal.ts";

export const setupLinks: Command = {
  summary: "Make, list or revoke the links with which customers connect their own IdP",
  help: `Usage: samlgate setup-links create TENANT [--days N]
       samlgate setup-links list TENANT
       samlgate setup-links revoke TENANT LINK_ID

"create" prints the link alone on standard output, and it is never shown again. Whoever has it can
choose the tenant's IdP. "revoke" also revokes the SCIM tokens that the link made.

  --days N           Until it expires. Default: 7, and at most 30
${API_HELP}`,
  run,
};

async function run(args: string[]): Promise<ExitCode> {
  const { values, positionals } = readArguments(args, { ...API_OPTIONS, days: { type: "string" } });
  const [action, tenant, id = ""] = positionals;
  if (action !== "create" && action !== "list" && action !== "revoke") {
    throw new UsageError("Usage: samlgate setup-links create|list|revoke TENANT");
  }
  const revoking = action === "revoke";
  expectPositionals(positionals, `setup-links ${action} TENANT${revoking ? " LINK_ID" : ""}`, revoking ? 3 : 2);
  if (values.days !== undefined && (action !== "create" || !(Number(values.days) > 0))) {
    throw new UsageError('--days is for "create", and takes a number above zero.');
  }
  const path = `${readTenantKey(tenant)}/setup-links`;
  const client = new Client(values.url);
  if (revoking) {
    // A secret in a URL would be written to logs.
    if (id.includes("_")) throw new UsageError('Give the link\'s ID, which "samlgate setup-links list" shows.');
    await client.call("DELETE", `${path}/${segment(id)}`);
    if (values.json) printJson({ revoked: id });
    else print([`Revoked the set-up link ${id}.`]);
  } else if (action === "list") {
    const links = await client.all<SetupLinkView>(path);
    if (values.json) printJson(links);
    else
      print(
        table(
          ["ID", "STATE", "MADE", "EXPIRES"],
          links.map((link) => [link.id, link.state, link.createdAt, link.expiresAt]),
        ),
      );
  } else {
    const body = utf8(JSON.stringify({ expiresInDays: values.days && Number(values.days) }));
    const link = await client.call<IssuedLinkView>("POST", path, body);
    if (values.json) printJson(link);
    else {
      print(
        [
          `The set-up link ${link.id} expires at ${readableTime(Date.parse(link.expiresAt))}. It is shown only this once.`,
        ],
        process.stderr,
      );
      print([link.url]);
    }
  }
  return EXIT.ok;
}
