/** What can be seen of provisioning. The IdP provisions a tenant's `idpTenant`. */
import * as z from "zod";
import { iso } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { GroupSummary } from "../../state/scim/status.ts";
import { operation, PAGING, pageOf, TENANT, time, viewPage } from "../api/operation.ts";

const scimStatus = z.object({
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

const paging = z.strictObject(PAGING);

const groupSummary = z.object({
  id: z.string(),
  displayName: z.string(),
  externalId: z.string().nullable(),
  size: z.int(),
});
type GroupSummaryView = z.output<typeof groupSummary>;

const groupView = groupSummary.extend({
  items: z.array(z.object({ userName: z.string(), active: z.boolean(), memberId: z.string().nullable() })),
  cursor: z.string().nullable().describe("Null on the last page of its members."),
});

export const SCIM_OPERATIONS = {
  getScimStatus: operation({
    method: "GET",
    path: `${TENANT}/scim`,
    summary: "Show what the IdP has provisioned, when it last synced, and its recent errors",
    scopes: ["read", "setup"],
    output: scimStatus,
    async run({ env, tenant }) {
      const { idpTenant } = await tenant();
      const { lastSyncAt, errors, ...counts } = await tenantObject(env, idpTenant.key).scim.status();
      return {
        lastSyncAt: lastSyncAt === null ? null : iso(lastSyncAt),
        ...counts,
        errors: errors.map((error) => ({ ...error, at: iso(error.at) })),
      };
    },
  }),
  listScimGroups: operation({
    method: "GET",
    path: `${TENANT}/scim/groups`,
    summary: "List the groups that the IdP has provisioned",
    scopes: ["read"],
    input: paging,
    output: pageOf(groupSummary),
    async run({ env, tenant }, { cursor = 0, limit }) {
      const { idpTenant } = await tenant();
      return viewPage(await tenantObject(env, idpTenant.key).scim.groups(cursor, limit + 1), limit, summarize);
    },
  }),
  getScimGroup: operation({
    method: "GET",
    path: `${TENANT}/scim/groups/:id`,
    summary: "Show a provisioned group, with a page of its members",
    scopes: ["read"],
    input: paging,
    output: groupView,
    async run({ env, tenant, params }, { cursor = 0, limit }) {
      const { idpTenant } = await tenant();
      const found = await tenantObject(env, idpTenant.key).scim.group(params.id, cursor, limit + 1);
      if (!found) throw new Refusal("not_found", { problem: "This tenant has no such group." });
      return { ...summarize(found.group), ...viewPage(found.members, limit, ({ number: _, ...member }) => member) };
    },
  }),
};

function summarize({ id, displayName, externalId, size }: GroupSummary): GroupSummaryView {
  return { id, displayName, externalId, size };
}
