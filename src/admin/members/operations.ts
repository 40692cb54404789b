import type { MemberAction } from "../../state/objects/tenant-members.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { type Call, type Operation, TENANT, typed } from "../api/operation.ts";
import { pageOf } from "../api/schemas.ts";
import { endAllSessions } from "../tenants/tenants.ts";
import { reconcile } from "./licenses.ts";
import { actOnMember, endSession, getMember, listMembers, mergeMembers } from "./members.ts";
import { memberFilter, memberSummary, memberView, mergeRequest, otherUsers, reconciliation } from "./schemas.ts";

const MEMBER = `${TENANT}/members/:id`;

async function idpTenantIn(call: Call): Promise<TenantRecord> {
  return (await call.tenant()).idpTenant;
}

function onMember(method: Operation["method"], path: string, action: MemberAction, summary: string): Operation {
  const run = async (call: Call): Promise<void> => actOnMember(call, await idpTenantIn(call), call.param("id"), action);
  return { method, path: MEMBER + path, id: `${action}Member`, summary, scopes: ["members"], run };
}

export const MEMBER_OPERATIONS: Operation[] = [
  typed({
    method: "GET",
    path: `${TENANT}/members`,
    id: "listMembers",
    summary: "List or look up members",
    scopes: ["read"],
    query: memberFilter,
    response: pageOf(memberSummary),
    run: async (call) => listMembers(call, await idpTenantIn(call), call.query()),
  }),
  {
    method: "GET",
    path: MEMBER,
    id: "getMember",
    summary: "Show a member, with their profile and sessions",
    scopes: ["read"],
    response: memberView,
    run: async (call) => getMember(call, await idpTenantIn(call), call.param("id")),
  },
  onMember("DELETE", "", "unlink", "Unlink a member: end their sessions, erase their profile and free their username"),
  onMember("DELETE", "/sessions", "revoke", "End all of a member's sessions"),
  onMember("POST", "/suspend", "suspend", "End a member's sessions and refuse their sign-ins"),
  onMember("POST", "/restore", "restore", "Let a suspended member sign in again"),
  typed({
    method: "POST",
    path: `${MEMBER}/merge`,
    id: "mergeMember",
    summary: "Merge a member into another who is the same person, and end the sessions and personal tokens of both",
    body: mergeRequest,
    run: async (call) => mergeMembers(call, await idpTenantIn(call), call.param("id"), call.body().into),
  }),
  {
    method: "DELETE",
    path: `${MEMBER}/sessions/:sid`,
    id: "endSession",
    summary: "End one session",
    scopes: ["members"],
    run: async (call) => endSession(call, await idpTenantIn(call), call.param("id"), call.param("sid")),
  },
  {
    method: "DELETE",
    path: `${TENANT}/sessions`,
    id: "endAllSessions",
    summary: "End every session of the tenant",
    scopes: ["members"],
    run: async (call) => endAllSessions(call, await call.tenant(), call.precondition),
  },
  typed({
    method: "POST",
    path: `${TENANT}/licenses/reconcile`,
    id: "reconcileLicenses",
    summary: "Match another product's users to members by email, and count unique people",
    scopes: ["read"],
    body: otherUsers,
    // Room for 100,000 users.
    maxBodyMiB: 10,
    response: reconciliation,
    run: async (call) => reconcile(call, await idpTenantIn(call), call.body().users),
  }),
];
