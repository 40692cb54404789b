import { API_HELP, API_OPTIONS, Client, readTenantKey, segment } from "./client.ts";
import { type Command, EXIT, type ExitCode, expectPositionals, readArguments } from "./command.ts";
import { print, printJson } from "./terminal.ts";

export const revoke: Command = {
  summary: "End one session, a member's, or a whole tenant's",
  help: `Usage: samlgate revoke TENANT MEMBER_ID [SESSION_ID]
       samlgate revoke TENANT --all

People can sign in again while their IdP lets them.

  --all              End every session of the tenant
${API_HELP}`,
  run,
};

async function run(args: string[]): Promise<ExitCode> {
  const { values: options, positionals } = readArguments(args, { ...API_OPTIONS, all: { type: "boolean" } });
  const [least, most] = options.all ? [1, 1] : [2, 3];
  expectPositionals(positionals, "revoke TENANT MEMBER_ID [SESSION_ID], or revoke TENANT --all", least, most);
  const key = readTenantKey(positionals[0]);
  const [member, session] = positionals.slice(1).map(segment);
  const path = [key, member && `members/${member}`, "sessions", session].filter(Boolean).join("/");
  await new Client(options.url).call("DELETE", path);
  if (options.json) printJson({ revoked: path });
  else print([session ? `Ended the session ${session}.` : `Ended all sessions of ${member ?? key}.`]);
  return EXIT.ok;
}
