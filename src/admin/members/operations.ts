import * as z from "zod";
import { iso } from "../../base/time.ts";
import { endAtClients } from "../../edge/signin/ending.ts";
import { Refusal } from "../../platform/refusal.ts";
import { LINKED_BY, type Member } from "../../state/directory/member.ts";
import { handleOf, usernameOf } from "../../state/directory/profile.ts";
import { memberObject, tenantObject } from "../../state/objects/env.ts";
import { recordEvent } from "../../state/objects/events.ts";
import type { MemberAction, MemberDetails } from "../../state/objects/tenant-members.ts";
import { listSessions } from "../../state/sessions/lookup.ts";
import { viewSession } from "../../state/sessions/views.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { type Admin, type Page, toPage } from "../admin.ts";
import {
  type Call,
  numericCursor,
  type Operation,
  pageOf,
  pageSize,
  TENANT,
  texts,
  time,
  typed,
} from "../api/operation.ts";
import { endAllSessions } from "../tenants/tenants.ts";
import { reconcile } from "./licenses.ts";

export const memberFilter = z.strictObject({
  email: z.string().optional().describe("Without regard to case."),
  username: z.string().optional().describe("Without regard to case."),
  nameId: z.string().optional(),
  provisioned: z.stringbool().optional().describe("Whether a SCIM user matches them."),
  limit: pageSize(1000),
  cursor: numericCursor,
});
export type MemberFilter = z.output<typeof memberFilter>;

export const memberSummary = z.object({
  id: z.string(),
  nameId: z.string().nullable().describe("Null for a provisioned member who has not signed in with one."),
  issuer: z.string(),
  username: z.string().nullable(),
  fullName: z.string().nullable(),
  emails: texts,
  suspended: z.boolean(),
  provisioning: z.enum(["active", "deactivated"]).nullable().describe("Null when no SCIM user matches them."),
  createdAt: time,
  lastSignInAt: time.nullable(),
});
export type MemberSummary = z.output<typeof memberSummary>;

const linkedBy = z.enum(LINKED_BY).nullable().describe("What tied it to this member. Null if an earlier release did.");

export const mergeRequest = z.strictObject({
  into: z.string().min(1).max(64).describe("The ID of the member who stays."),
});

export const memberView = memberSummary.extend({
  suspendedAs: z.string().nullable().describe("The member whose suspension binds them: themselves, or a duplicate."),
  scimUser: z.object({ id: z.string(), userName: z.string(), externalId: z.string().nullable(), linkedBy }).nullable(),
  identities: z
    .array(z.object({ issuer: z.string(), nameId: z.string().nullable(), transient: z.boolean(), linkedBy }))
    .describe("The NameIDs that they sign in with."),
  stableIds: z
    .array(z.object({ issuer: z.string(), kind: z.enum(["objectId", "externalId"]), value: z.string() }))
    .describe(
      "The object IDs that they have signed in with, and the externalId of each SCIM user that they have had before.",
    ),
  groups: texts,
  groupsUnknown: z.boolean().describe("Entra ID sent a link in place of the groups."),
  publicKeys: texts,
  gpgKeys: texts,
  attributes: z.record(z.string(), texts).optional().describe("Those that forwardAttributes named."),
  sessions: z.array(
    z.object({
      id: z.string(),
      createdAt: time,
      expiresAt: time,
      address: z.string().nullable(),
      userAgent: z.string().nullable(),
    }),
  ),
});
export type MemberView = z.output<typeof memberView>;

const userId = z.union([z.string(), z.number()]);
const otherUser = z.strictObject({ id: userId, emails: texts.max(1000) });
export const otherUsers = z.strictObject({ users: z.array(otherUser).max(100_000) });
export type OtherUser = z.output<typeof otherUser>;

export const reconciliation = z.object({
  uniquePeople: z.int(),
  members: z.int(),
  users: z.int(),
  matched: z.array(z.object({ id: userId, memberIds: texts })),
  unmatched: z.array(userId),
});
export type Reconciliation = z.output<typeof reconciliation>;

/** What an operator can do with a tenant's members. `idpTenant` is the tenant that signs them in. */

export async function listMembers(
  { env }: Admin,
  idpTenant: TenantRecord,
  filter: MemberFilter,
): Promise<Page<MemberSummary>> {
  const { email, nameId, username, provisioned, cursor, limit } = filter;
  const handle = username === undefined ? undefined : handleOf(username, idpTenant.settings);
  if (handle === null) return { items: [], cursor: null };
  const query = { email, nameId, handle, provisioned, after: cursor, limit: limit + 1 };
  const page = toPage(await tenantObject(env, idpTenant.key).members.search(query), limit, ({ number }) => number);
  return { ...page, items: page.items.map((member) => summarize(member, idpTenant)) };
}

export async function getMember(admin: Admin, idpTenant: TenantRecord, id: string): Promise<MemberView> {
  const { member, profile, objects, scimUser, identities, stableIds } = await detailsOf(admin, idpTenant, id);
  const sessions = await Promise.all(objects.map((object) => listSessions(admin.env, idpTenant, object)));
  return {
    ...summarize(member, idpTenant),
    ...profile,
    scimUser: scimUser ?? null,
    suspendedAs: member.suspendedAs ?? (member.suspended ? member.id : null),
    identities,
    stableIds,
    sessions: sessions
      .flat()
      .sort((a, b) => b.serial - a.serial)
      .map(viewSession),
  };
}

export async function actOnMember(
  { env, actor }: Admin,
  idpTenant: TenantRecord,
  id: string,
  action: MemberAction,
): Promise<void> {
  await tenantObject(env, idpTenant.key).members.act(id, action, actor);
}

export async function mergeMembers(
  { env, actor }: Admin,
  idpTenant: TenantRecord,
  id: string,
  into: string,
): Promise<void> {
  await tenantObject(env, idpTenant.key).members.merge(id, into, actor);
}

export async function endSession(admin: Admin, idpTenant: TenantRecord, id: string, sessionId: string): Promise<void> {
  const { member, objects } = await detailsOf(admin, idpTenant, id);
  const ended = await Promise.all(objects.map((object) => memberObject(admin.env, object).endSession(sessionId)));
  await endAtClients(admin.env, idpTenant, { sid: sessionId, memberId: member.id });
  if (!ended.includes(true)) throw new Refusal("not_found", { problem: "This member has no such session." });
  const message = "One of the member's sessions was ended.";
  await recordEvent(admin.env, idpTenant, {
    type: "revocation",
    actor: admin.actor,
    code: "session",
    message,
    memberId: id,
    nameId: member.nameId,
  });
}

export async function detailsOf({ env }: Admin, idpTenant: TenantRecord, id: string): Promise<MemberDetails> {
  const details = await tenantObject(env, idpTenant.key).members.details({ id });
  if (!details) throw new Refusal("not_found", { problem: "This tenant has no such member." });
  return details;
}

export function summarize(member: Member, { settings }: TenantRecord): MemberSummary {
  const { id, nameId, issuer, fullName, emails, suspended, provisioning = null } = member;
  const times = {
    createdAt: iso(member.createdAt),
    lastSignInAt: member.lastSignInAt ? iso(member.lastSignInAt) : null,
  };
  return {
    id,
    nameId: nameId || null,
    issuer,
    username: usernameOf(member.handle, settings),
    fullName,
    emails,
    suspended,
    provisioning,
    ...times,
  };
}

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
