import type { MemberSummary } from "../admin/members/schemas.ts";
import type { AccessAnswer } from "../admin/rules/schemas.ts";
import { utf8 } from "../base/bytes.ts";
import { quote } from "../base/diagnosis.ts";
import { API_HELP, API_OPTIONS, Client, readTenantKey } from "./client.ts";
import { type Command, EXIT, type ExitCode, expectPositionals, Failure, readArguments } from "./command.ts";
import { print, printJson, rows } from "./terminal.ts";

const USAGE = "access-check TENANT MEMBER URL";

export const accessCheck: Command = {
  summary: "Say whether a member gets into a URL, and which rules decide it",
  help: `Usage: samlgate ${USAGE}

MEMBER is an ID, a NameID, a username or an email. It exits with 1 if they would be refused.

  --method METHOD    The request's method. Default: GET
  --draft            Check your draft from the console, and not what is live
${API_HELP}`,
  run,
};

async function run(args: string[]): Promise<ExitCode> {
  const flags = { ...API_OPTIONS, method: { type: "string" }, draft: { type: "boolean" } } as const;
  const { values: options, positionals } = readArguments(args, flags);
  expectPositionals(positionals, USAGE, 3);
  const [tenant, member = "", url] = positionals;
  const [key, client] = [readTenantKey(tenant), new Client(options.url)];
  const question = { memberId: await idOf(client, key, member), url, method: options.method, draft: options.draft };
  const answer = await client.call<AccessAnswer>("POST", `${key}/access-checks`, utf8(JSON.stringify(question)));
  if (options.json) printJson(answer);
  else {
    const lines = answer.reasons.flatMap(({ result, message, expected, received, fix }) => [
      `${result.padEnd(8)} ${message}`,
      ...rows(9, { Expected: expected, Received: received, Fix: fix }),
    ]);
    print([...lines, "", answer.allowed ? "Allowed." : "Refused."]);
  }
  return answer.allowed ? EXIT.ok : EXIT.refused;
}

async function idOf(client: Client, key: string, name: string): Promise<string> {
  for (const filter of ["nameId", "username", "email"]) {
    const query = new URLSearchParams({ [filter]: name, limit: "2" });
    const [one, another] = (await client.call<{ items: MemberSummary[] }>("GET", `${key}/members?${query}`)).items;
    if (another) throw new Failure(`${quote(name)} names several members. "samlgate members" shows their IDs.`);
    if (one) return one.id;
  }
  if (/^[0-9a-f]{32}$/.test(name)) return name;
  throw new Failure(`${quote(name)} names nobody who has signed in or been provisioned.`);
}
