/** The commands about a tenant's people: `members`, `revoke` and `access-check`. */
import type { Command } from "@commander-js/extra-typings";
import type { MemberSummary, MemberView } from "../admin/members/operations.ts";
import { quote } from "../base/diagnosis.ts";
import { Client, segment, TENANT, withApi } from "./client.ts";
import { EXIT, Failure, UsageError } from "./command.ts";
import { report, rows, table } from "./terminal.ts";

export function members(command: Command): void {
  withApi(command)
    .summary("List or look up a tenant's members, show one, or settle who is who")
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
    .option(
      "--restore [NAME]",
      "Lift MEMBER_ID's suspension, or else a removal that the IdP can no longer lift. NAME is the one that they sign in with now",
    )
    .option(
      "--release-name [NAME]",
      "Say that someone else has this name of MEMBER_ID's now. Default: all of their names",
    )
    .option("--forget-ids", "Forget the IDs of all active members, after the IdP's have changed")
    .action(async (key, id, options) => {
      const { email, username, nameId, unprovisioned, mergeInto: into, restore, releaseName, forgetIds } = options;
      const client = new Client(options.url);
      const changes = [into, restore, releaseName, forgetIds].filter((one) => one !== undefined);
      if (changes.length > 1)
        throw new UsageError("Give only one of --merge-into, --restore, --release-name and --forget-ids.");
      if (forgetIds && id !== undefined) throw new UsageError("--forget-ids takes no MEMBER_ID.");
      if (forgetIds) {
        await client.call("DELETE /:tenant/stable-ids", { tenant: key });
        return report(options, { forgotten: key }, [
          "Active members are now found by their names, and take the next IDs that come.",
        ]);
      }
      if (id === undefined) {
        if (changes.length > 0) throw new UsageError("Give the MEMBER_ID to act on.");
        const filter = { email, username, nameId, provisioned: unprovisioned && "false", limit: "1000" };
        const all = await client.all("GET /:tenant/members", { tenant: key }, filter);
        const headings = ["ID", "NAME ID", "USERNAME", "EMAIL", "LAST SIGN-IN", ""];
        return report(options, all, table(headings, all.map(summaryOf)));
      }
      // Either can be done to a member who has been deleted, and so cannot be shown.
      if (restore !== undefined) {
        await client.call(
          "POST /:tenant/members/:id/restore",
          { tenant: key, id },
          { name: restore === true ? undefined : restore },
        );
        return report(options, { restored: id }, [`Restored ${id}.`]);
      }
      if (releaseName !== undefined) {
        const name = releaseName === true ? undefined : releaseName;
        await client.call("POST /:tenant/members/:id/release-name", { tenant: key, id }, { name });
        return report(options, { released: id }, [
          `Released ${name === undefined ? "the names" : quote(name)} of ${id}.`,
        ]);
      }
      if (into !== undefined) await client.call("POST /:tenant/members/:id/merge", { tenant: key, id }, { into });
      const member = await client.call("GET /:tenant/members/:id", { tenant: key, id: into ?? id });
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

export function revoke(command: Command): void {
  withApi(command)
    .summary("End one session, a member's, or a whole tenant's")
    .description("Ends sessions. People can sign in again while their IdP lets them.")
    .argument(...TENANT)
    .argument("[MEMBER_ID]", "End this member's sessions", segment)
    .argument("[SESSION_ID]", "End only this one of them", segment)
    .option("--all", "End every session of the tenant")
    .action(async (key, member, session, options) => {
      if (Boolean(member) === Boolean(options.all)) throw new UsageError("Give either a MEMBER_ID, or --all.");
      const path = [key, member && `members/${member}`, "sessions", session].filter(Boolean).join("/");
      const client = new Client(options.url);
      if (!member) await client.call("DELETE /:tenant/sessions", { tenant: key });
      else if (!session) await client.call("DELETE /:tenant/members/:id/sessions", { tenant: key, id: member });
      else await client.call("DELETE /:tenant/members/:id/sessions/:sid", { tenant: key, id: member, sid: session });
      const outcome = session ? `Ended the session ${session}.` : `Ended all sessions of ${member ?? key}.`;
      report(options, { revoked: path }, [outcome]);
    });
}

export function accessCheck(command: Command): void {
  withApi(command)
    .summary("Say whether a member gets into a URL, and which rules decide it")
    .description("Says whether a member gets into a URL, rule by rule. It exits with 1 if they would be refused.")
    .argument(...TENANT)
    .argument("<MEMBER>", "An ID, a NameID, a username or an email")
    .argument("<URL>", "What they ask for")
    .option("--method <METHOD>", "The request's method. Default: GET")
    .option("--draft", "Check your draft from the console, and not what is live")
    .action(async (key, member, url, options) => {
      const client = new Client(options.url);
      const question = { memberId: await idOf(client, key, member), url, method: options.method, draft: options.draft };
      const answer = await client.call("POST /:tenant/access-checks", { tenant: key }, question);
      const lines = answer.reasons.flatMap(({ result, message, expected, received, fix }) => [
        `${result.padEnd(8)} ${message}`,
        ...rows(9, { Expected: expected, Received: received, Fix: fix }),
      ]);
      report(options, answer, [...lines, "", answer.allowed ? "Allowed." : "Refused."]);
      if (!answer.allowed) process.exitCode = EXIT.refused;
    });
}

async function idOf(client: Client, key: string, name: string): Promise<string> {
  for (const filter of ["nameId", "username", "email"]) {
    const query = { [filter]: name, limit: 2 };
    const [one, another] = (await client.call("GET /:tenant/members", { tenant: key }, query)).items;
    if (another) throw new Failure(`${quote(name)} names several members. "samlgate members" shows their IDs.`);
    if (one) return one.id;
  }
  if (/^[0-9a-f]{32}$/.test(name)) return name;
  throw new Failure(`${quote(name)} names nobody who has signed in or been provisioned.`);
}
