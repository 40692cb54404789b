import type { Command } from "@commander-js/extra-typings";
import type { AuditEventView } from "../admin/audit/operations.ts";
import { Client, TENANT, withApi } from "./client.ts";
import { matching } from "./command.ts";
import { print, rows } from "./terminal.ts";

export function audit(command: Command): void {
  withApi(command)
    .summary("Read a tenant's audit log, or look up a refusal by its reference")
    .description("Prints events, newest first. With --json, one JSON object a line.")
    .argument(...TENANT)
    .option("--reference <REF>", "The refusal whose page showed this reference")
    .option(
      "--type <TYPE>",
      "sign_in, refusal, sign_out, revocation, member, token, setup_link, settings, certificate, backup or warning",
    )
    .option("--code <CODE>", 'Such as "audience"')
    .option("--member <ID>", "One member's events")
    .option("--actor <TYPE[:ID]>", "Who caused them: operator, token, setup_link, member, idp or system")
    .option("--since <TIME>", "From this date or time, as in 2026-06-01 or 2026-06-01T12:00:00Z")
    .option("--until <TIME>", "Up to it")
    .option(
      "--limit <COUNT>",
      'How many, or "all"',
      matching(/^([1-9]\d*|all)$/, '--limit takes a count or "all"'),
      "50",
    )
    .action(async (key, { url, json, member: memberId, actor = "", limit, ...others }) => {
      const most = limit === "all" ? Infinity : Number(limit);
      const [, actorType, actorId] = /^([^:]*)(?::(.*))?$/s.exec(actor) ?? [];
      const filter = {
        ...others,
        memberId,
        actor: actorType || undefined,
        actorId,
        limit: String(Math.min(most, 1000)),
      };
      let count = 0;
      for await (const event of new Client(url).list("GET /:tenant/audit", { tenant: key }, filter)) {
        print(json ? [JSON.stringify(event)] : describe(event));
        if (++count === most) break;
      }
      if (count === 0 && !json) print(["No matching events."]);
    });
}

function describe(event: AuditEventView): string[] {
  const { at, type, code, message, reference, expected, received, fix, app, address, memberId, nameId, actor } = event;
  const by = actor && (actor.id === null ? actor.type : `${actor.type}:${actor.id}`);
  const details = type === "refusal" ? { reference, expected, received, fix, app, address, NameID: nameId } : {};
  return [`${at}  ${code ? `${type} (${code})` : type}  ${message}`, ...rows(4, { ...details, member: memberId, by })];
}
