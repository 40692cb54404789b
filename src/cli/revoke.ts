import type { Command } from "@commander-js/extra-typings";
import { Client, segment, TENANT, withApi } from "./client.ts";
import { UsageError } from "./command.ts";
import { report } from "./terminal.ts";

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
      await new Client(options.url).call("DELETE", path);
      const outcome = session ? `Ended the session ${session}.` : `Ended all sessions of ${member ?? key}.`;
      report(options, { revoked: path }, [outcome]);
    });
}
