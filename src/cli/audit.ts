import type { AuditEventView } from "../admin/audit/schemas.ts";
import { API_HELP, API_OPTIONS, Client, readTenantKey } from "./client.ts";
import { type Command, EXIT, type ExitCode, expectPositionals, readArguments, UsageError } from "./command.ts";
import { print, rows } from "./terminal.ts";

const text = { type: "string" } as const;
const FILTERS = {
  reference: text,
  type: text,
  code: text,
  member: text,
  actor: text,
  since: text,
  until: text,
  limit: text,
};

export const audit: Command = {
  summary: "Read a tenant's audit log, or look up a refusal by its reference",
  help: `Usage: samlgate audit TENANT [OPTIONS]

Prints events, newest first. With --json, one JSON object a line.

  --reference REF    The refusal whose page showed this reference
  --type TYPE        sign_in, refusal, sign_out, revocation, member, token, setup_link, settings, certificate, backup or warning
  --code CODE        Such as "audience"
  --member ID        One member's events
  --actor TYPE[:ID]  Who caused them: operator, token, setup_link, member, idp or system
  --since TIME       From this date or time, as in 2026-06-01 or 2026-06-01T12:00:00Z
  --until TIME       Up to it
  --limit COUNT      How many, or "all". Default: 50
${API_HELP}`,
  run,
};

async function run(args: string[]): Promise<ExitCode> {
  const { values, positionals } = readArguments(args, { ...API_OPTIONS, ...FILTERS });
  expectPositionals(positionals, "audit TENANT [OPTIONS]", 1);
  const { url, json, member, actor, limit = "50", ...filter } = values;
  if (!/^([1-9]\d*|all)$/.test(limit)) throw new UsageError('--limit takes a count, or "all".');
  const most = limit === "all" ? Infinity : Number(limit);
  const path = `${readTenantKey(positionals[0])}/audit`;
  const [, actorType, actorId] = /^([^:]*)(?::(.*))?$/s.exec(actor ?? "") ?? [];
  let count = 0;
  for await (const event of new Client(url).list<AuditEventView>(path, {
    ...filter,
    memberId: member,
    actor: actorType || undefined,
    actorId,
    limit: String(Math.min(most, 1000)),
  })) {
    print(json ? [JSON.stringify(event)] : describe(event));
    if (++count === most) break;
  }
  if (count === 0 && !json) print(["No matching events."]);
  return EXIT.ok;
}

function describe({
  at,
  type,
  code,
  message,
  reference,
  expected,
  received,
  fix,
  app,
  address,
  memberId,
  nameId,
  actor,
}: AuditEventView): string[] {
  const by = actor && (actor.id === null ? actor.type : `${actor.type}:${actor.id}`);
  const details = type === "refusal" ? { reference, expected, received, fix, app, address, NameID: nameId } : {};
  return [`${at}  ${code ? `${type} (${code})` : type}  ${message}`, ...rows(4, { ...details, member: memberId, by })];
}
