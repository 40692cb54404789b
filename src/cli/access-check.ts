import type { Command } from "@commander-js/extra-typings";
import type { MemberSummary } from "../admin/members/schemas.ts";
import type { AccessAnswer } from "../admin/rules/schemas.ts";
import { quote } from "../base/diagnosis.ts";
import { Client, TENANT, withApi } from "./client.ts";
import { EXIT, Failure } from "./command.ts";
import { report, rows } from "./terminal.ts";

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
      const answer = await client.call<AccessAnswer>("POST", `${key}/access-checks`, question);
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
    const query = new URLSearchParams({ [filter]: name, limit: "2" });
    const [one, another] = (await client.call<{ items: MemberSummary[] }>("GET", `${key}/members?${query}`)).items;
    if (another) throw new Failure(`${quote(name)} names several members. "samlgate members" shows their IDs.`);
    if (one) return one.id;
  }
  if (/^[0-9a-f]{32}$/.test(name)) return name;
  throw new Failure(`${quote(name)} names nobody who has signed in or been provisioned.`);
}
