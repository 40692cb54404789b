import type { MemberSummary, MemberView } from "../admin/members/schemas.ts";
import { utf8 } from "../base/bytes.ts";
import { API_HELP, API_OPTIONS, Client, readTenantKey, segment } from "./client.ts";
import { type Command, EXIT, type ExitCode, expectPositionals, readArguments } from "./command.ts";
import { print, printJson, rows, table } from "./terminal.ts";

const OPTIONS = {
  email: { type: "string" },
  username: { type: "string" },
  "name-id": { type: "string" },
  unprovisioned: { type: "boolean" },
  "merge-into": { type: "string" },
} as const;

export const members: Command = {
  summary: "List or look up a tenant's members, show one, or merge two",
  help: `Usage: samlgate members TENANT [MEMBER_ID]

Lists the people who have signed in or been provisioned. With an ID, shows one with their profile and sessions.

  --email ADDRESS    Only those with this address
  --username NAME    Only the managed user with this name
  --name-id VALUE    Only those with this NameID
  --unprovisioned    Only those whom no SCIM user matches
  --merge-into ID    Merge MEMBER_ID into this member, who is the same person, and show the result.
                     The sessions and personal tokens of both end, and it cannot be undone
${API_HELP}`,
  run,
};

async function run(args: string[]): Promise<ExitCode> {
  const { values: options, positionals } = readArguments(args, { ...API_OPTIONS, ...OPTIONS });
  const into = options["merge-into"];
  expectPositionals(
    positionals,
    into === undefined ? "members TENANT [MEMBER_ID]" : "members TENANT MEMBER_ID --merge-into ID",
    into === undefined ? 1 : 2,
    2,
  );
  const [tenant, id] = positionals;
  const path = `${readTenantKey(tenant)}/members`;
  const client = new Client(options.url);
  const filter = {
    email: options.email,
    username: options.username,
    nameId: options["name-id"],
    provisioned: options.unprovisioned ? "false" : undefined,
    limit: "1000",
  };
  if (id !== undefined && into !== undefined)
    await client.call("POST", `${path}/${segment(id)}/merge`, utf8(JSON.stringify({ into })));
  const result = await (id === undefined
    ? client.all<MemberSummary>(path, filter)
    : client.call<MemberView>("GET", `${path}/${segment(into ?? id)}`));
  if (options.json) printJson(result);
  else {
    print(
      Array.isArray(result)
        ? table(["ID", "NAME ID", "USERNAME", "EMAIL", "LAST SIGN-IN", ""], result.map(summaryOf))
        : describe(result),
    );
  }
  return EXIT.ok;
}

function summaryOf({ id, nameId, username, emails, lastSignInAt, suspended, provisioning }: MemberSummary): string[] {
  const notes = [suspended && "suspended", provisioning === "active" ? "provisioned" : provisioning];
  return [id, nameId ?? "", username ?? "", emails[0] ?? "", lastSignInAt ?? "never", notes.filter(Boolean).join(", ")];
}

function describe(member: MemberView): string[] {
  const sessions = member.sessions.map(({ id, createdAt, expiresAt, address }) => [
    id,
    createdAt,
    expiresAt,
    address ?? "",
  ]);
  return [
    ...rows(0, {
      ID: member.id,
      NameID: member.nameId,
      Username: member.username,
      Name: member.fullName,
      Emails: member.emails.join(", "),
      Groups: member.groupsUnknown ? "unknown" : member.groups.join(", "),
      Status: member.suspended ? "suspended" : (member.provisioning ?? "active"),
      "SCIM user": member.scimUser?.userName ?? null,
      "Stable IDs": member.stableIds?.map(({ value }) => value).join(", ") || null,
      "Last sign-in": member.lastSignInAt ?? "never",
    }),
    "",
    ...(sessions.length > 0 ? table(["SESSION", "FROM", "UNTIL", "ADDRESS"], sessions) : ["No live sessions."]),
  ];
}
