import type { Command } from "@commander-js/extra-typings";
import type { MemberSummary, MemberView } from "../admin/members/schemas.ts";
import { Client, segment, TENANT, withApi } from "./client.ts";
import { UsageError } from "./command.ts";
import { report, rows, table } from "./terminal.ts";

export function members(command: Command): void {
  withApi(command)
    .summary("List or look up a tenant's members, show one, or merge two")
    .description("Lists the people who have signed in or been provisioned.")
    .argument(...TENANT)
    .argument("[MEMBER_ID]", "Show this one, with their profile and sessions", segment)
    .option("--email <ADDRESS>", "Only those with this address")
    .option("--username <NAME>", "Only the managed user with this name")
    .option("--name-id <VALUE>", "Only those with this NameID")
    .option("--unprovisioned", "Only those whom no SCIM user matches")
    .option(
      "--merge-into <ID>",
      "Merge MEMBER_ID into this member, who is the same person, and show the result. The sessions and personal tokens of both end, and it cannot be undone",
    )
    .action(async (key, id, options) => {
      const { email, username, nameId, unprovisioned, mergeInto: into } = options;
      const client = new Client(options.url);
      if (id === undefined) {
        if (into !== undefined) throw new UsageError("--merge-into needs the MEMBER_ID to merge.");
        const filter = { email, username, nameId, provisioned: unprovisioned && "false", limit: "1000" };
        const all = await client.all<MemberSummary>(`${key}/members`, filter);
        const headings = ["ID", "NAME ID", "USERNAME", "EMAIL", "LAST SIGN-IN", ""];
        return report(options, all, table(headings, all.map(summaryOf)));
      }
      if (into !== undefined) await client.call("POST", `${key}/members/${id}/merge`, { into });
      const member = await client.call<MemberView>("GET", `${key}/members/${segment(into ?? id)}`);
      report(options, member, describe(member));
    });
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
