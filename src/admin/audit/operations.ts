/** Reads a tenant's two logs, its refusals and the rest, as one. */
import * as z from "zod";
import { utf8 } from "../../base/bytes.ts";
import { content } from "../../edge/http/responses.ts";
import { ACTOR_TYPES, type AuditEvent, EVENT_TYPES, formatReference } from "../../state/audit/log.ts";
import { refusalLog, tenantObject } from "../../state/objects/env.ts";
import { type Admin, type Page, toPage } from "../access.ts";
import { operation, PAGING, pageOf, TENANT, time } from "../api/operation.ts";
import type { TenantDetails } from "../tenants/tenants.ts";

const instant = z.union([z.iso.datetime({ offset: true }), z.iso.date()], {
  error: "Must be an ISO 8601 date or time",
});

const auditFilter = z.strictObject({
  type: z.enum(EVENT_TYPES).optional(),
  code: z.string().optional(),
  reference: z.string().optional().describe("What a refused person saw."),
  memberId: z.string().optional(),
  actor: z.enum(ACTOR_TYPES).optional().describe("The type of whoever caused it."),
  actorId: z.string().optional().describe("The ID of one token, set-up link or member."),
  since: instant.optional(),
  until: instant.optional(),
  format: z.enum(["json", "jsonl"]).optional().describe("jsonl streams every matching event, one a line."),
  ...PAGING,
});
type AuditFilter = z.output<typeof auditFilter>;

const detail = z.string().optional();

export const auditEvent = z.object({
  id: z.int(),
  at: time,
  type: z.enum(EVENT_TYPES),
  actor: z
    .object({ type: z.enum(ACTOR_TYPES), id: z.string().nullable() })
    .optional()
    .describe("Who caused it. Events from before actors were kept have none."),
  code: detail,
  message: z.string(),
  reference: detail,
  expected: detail,
  received: detail,
  fix: detail,
  memberId: detail,
  nameId: detail,
  app: detail,
  address: detail,
});
export type AuditEventView = z.output<typeof auditEvent>;

export const AUDIT_OPERATIONS = {
  listEvents: operation({
    method: "GET",
    path: `${TENANT}/audit`,
    summary: "Read the audit log, newest first",
    scopes: ["read"],
    input: auditFilter,
    output: pageOf(auditEvent),
    run: async (call, filter) => listEvents(call, await call.tenant(), filter),
    async stream(call, filter) {
      const accepted = call.request.headers.get("Accept") ?? "";
      const asLines = filter.format ? filter.format === "jsonl" : /ndjson|jsonl/.test(accepted);
      return asLines ? content(exportEvents(call, await call.tenant(), filter), "application/x-ndjson") : null;
    },
  }),
};

const EXPORT_PAGE = 1000;

/** Newest first. A reference from an organization's page is in the log of the tenant that signs its people in. */
export async function listEvents(
  { env }: Admin,
  { record, idpTenant }: TenantDetails,
  filter: AuditFilter,
): Promise<Page<AuditEvent>> {
  const { format: _, reference, since, until, cursor, limit, ...exact } = filter;
  const tenant = reference ? idpTenant : record;
  const query = {
    ...exact,
    reference: reference && formatReference(reference),
    since: since === undefined ? undefined : Date.parse(since),
    until: until === undefined ? undefined : Date.parse(until),
    before: cursor,
    limit: limit + 1,
  };
  const [refusals, others] = await Promise.all([
    exact.type && exact.type !== "refusal" ? [] : refusalLog(env, tenant).events(query),
    exact.type === "refusal" ? [] : tenantObject(env, tenant.key).audit.events(query),
  ]);
  return toPage(
    [...refusals, ...others].sort((a, b) => b.id - a.id),
    limit,
    ({ id }) => id,
  );
}

/** Every matching event as JSON Lines, fetched a page at a time as the reader takes them. */
function exportEvents(admin: Admin, tenant: TenantDetails, filter: AuditFilter): ReadableStream<Uint8Array> {
  let { cursor } = filter;
  return new ReadableStream({
    async pull(controller) {
      const page = await listEvents(admin, tenant, { ...filter, cursor, limit: EXPORT_PAGE });
      if (page.items.length > 0) {
        controller.enqueue(utf8(page.items.map((event) => `${JSON.stringify(event)}\n`).join("")));
      }
      if (page.cursor === null) controller.close();
      cursor = Number(page.cursor);
    },
  });
}
