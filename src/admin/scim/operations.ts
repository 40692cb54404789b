import * as z from "zod";
import { iso } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { GroupSummary } from "../../state/scim/status.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { type Admin, type Page, toPage } from "../admin.ts";
import { numericCursor, type Operation, pageOf, pageSize, TENANT, time, typed } from "../api/operation.ts";

export const scimStatus = z.object({
  lastSyncAt: time.nullable().describe("The IdP's last request, to within ten seconds."),
  users: z.int(),
  groups: z.int(),
  unprovisionedMembers: z.int().describe("Members whom no SCIM user matches, so that the IdP cannot deactivate them."),
  pendingChanges: z.int().describe("Changes that are still on their way to sessions."),
  errors: z
    .array(
      z.object({ at: time, request: z.string(), status: z.int(), problem: z.string(), fix: z.string().optional() }),
    )
    .describe("The last 20 different errors that the IdP was sent, newest first."),
});
export type ScimStatusView = z.output<typeof scimStatus>;

export const paging = z.strictObject({ limit: pageSize(1000), cursor: numericCursor });
export type Paging = z.output<typeof paging>;

export const groupSummary = z.object({
  id: z.string(),
  displayName: z.string(),
  externalId: z.string().nullable(),
  size: z.int(),
});
export type GroupSummaryView = z.output<typeof groupSummary>;

export const groupView = groupSummary.extend({
  items: z.array(z.object({ userName: z.string(), active: z.boolean(), memberId: z.string().nullable() })),
  cursor: z.string().nullable().describe("Null on the last page of its members."),
});
export type GroupView = z.output<typeof groupView>;

/** What an operator can see of provisioning. `idpTenant` is the tenant that the IdP provisions. */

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

export const SCIM_OPERATIONS: Operation[] = [
  {
    method: "GET",
    path: `${TENANT}/scim`,
    id: "getScimStatus",
    summary: "Show what the IdP has provisioned, when it last synced, and its recent errors",
    scopes: ["read"],
    response: scimStatus,
    run: async (call) => getScimStatus(call, (await call.tenant()).idpTenant),
  },
  typed({
    method: "GET",
    path: `${TENANT}/scim/groups`,
    id: "listScimGroups",
    summary: "List the groups that the IdP has provisioned",
    scopes: ["read"],
    query: paging,
    response: pageOf(groupSummary),
    run: async (call) => listGroups(call, (await call.tenant()).idpTenant, call.query()),
  }),
  typed({
    method: "GET",
    path: `${TENANT}/scim/groups/:id`,
    id: "getScimGroup",
    summary: "Show a provisioned group, with a page of its members",
    scopes: ["read"],
    query: paging,
    response: groupView,
    run: async (call) => getGroup(call, (await call.tenant()).idpTenant, call.param("id"), call.query()),
  }),
];
