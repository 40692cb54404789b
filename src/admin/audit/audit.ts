/** Reads a tenant's two logs, its refusals and the rest, as one. */

import { utf8 } from "../../base/bytes.ts";
import { type AuditEvent, formatReference } from "../../state/audit/event.ts";
import { refusalLog, tenantObject } from "../../state/objects/env.ts";
import { type Admin, type Page, toPage } from "../admin.ts";
import type { TenantDetails } from "../tenants/tenants.ts";
import type { AuditFilter } from "./schemas.ts";

const EXPORT_PAGE = 1000;

/** Newest first. A reference from an organization's page is in the log of the tenant that signs its people in. */
export async function listEvents(
  { env }: Admin,
  { record, idpTenant }: TenantDetails,
  filter: AuditFilter,
): Promise<Page<AuditEvent>> {
  const { type, code, memberId, reference, actor, actorId, since, until, cursor, limit } = filter;
  const tenant = reference ? idpTenant : record;
  const query = {
    type,
    code,
    memberId,
    actor,
    actorId,
    reference: reference && formatReference(reference),
    since: since === undefined ? undefined : Date.parse(since),
    until: until === undefined ? undefined : Date.parse(until),
    before: cursor,
    limit: limit + 1,
  };
  const [refusals, others] = await Promise.all([
    type && type !== "refusal" ? [] : refusalLog(env, tenant).events(query),
    type === "refusal" ? [] : tenantObject(env, tenant.key).audit.events(query),
  ]);
  return toPage(
    [...refusals, ...others].sort((a, b) => b.id - a.id),
    limit,
    ({ id }) => id,
  );
}

/** Every matching event as JSON Lines, fetched a page at a time as the reader takes them. */
export function exportEvents(admin: Admin, tenant: TenantDetails, filter: AuditFilter): ReadableStream<Uint8Array> {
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
