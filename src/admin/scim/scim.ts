/** What an operator can see of provisioning. `idpTenant` is the tenant that the IdP provisions. */
import { iso } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { GroupSummary } from "../../state/scim/status.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { type Admin, type Page, toPage } from "../admin.ts";
import type { GroupSummaryView, GroupView, Paging, ScimStatusView } from "./schemas.ts";

export async function getScimStatus({ env }: Admin, idpTenant: TenantRecord): Promise<ScimStatusView> {
  const { lastSyncAt, errors, ...counts } = await tenantObject(env, idpTenant.key).scim.status();
  return {
    lastSyncAt: lastSyncAt === null ? null : iso(lastSyncAt),
    ...counts,
    errors: errors.map((error) => ({ ...error, at: iso(error.at) })),
  };
}

export async function listGroups(
  { env }: Admin,
  idpTenant: TenantRecord,
  { cursor = 0, limit }: Paging,
): Promise<Page<GroupSummaryView>> {
  const groups = await tenantObject(env, idpTenant.key).scim.groups(cursor, limit + 1);
  const page = toPage(groups, limit, ({ number }) => number);
  return { ...page, items: page.items.map(summarize) };
}

export async function getGroup(
  { env }: Admin,
  idpTenant: TenantRecord,
  id: string,
  { cursor = 0, limit }: Paging,
): Promise<GroupView> {
  const found = await tenantObject(env, idpTenant.key).scim.group(id, cursor, limit + 1);
  if (!found) throw new Refusal("not_found", { problem: "This tenant has no such group." });
  const page = toPage(found.members, limit, ({ number }) => number);
  return { ...summarize(found.group), ...page, items: page.items.map(({ number: _, ...member }) => member) };
}

function summarize({ id, displayName, externalId, size }: GroupSummary): GroupSummaryView {
  return { id, displayName, externalId, size };
}
