import { type Operation, TENANT, typed } from "../api/operation.ts";
import { pageOf } from "../api/schemas.ts";
import { groupSummary, groupView, paging, scimStatus } from "./schemas.ts";
import { getGroup, getScimStatus, listGroups } from "./scim.ts";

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
