/** What can be done with a tenant's members. They belong to its `idpTenant`, which signs them in. */
import * as z from "zod";
import { iso } from "../../base/time.ts";
import { endAtClients } from "../../edge/signin/ending.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { TenantRecord } from "../../policy/record.ts";
import type { MemberAction } from "../../state/directory/actions.ts";
import { ID_KINDS } from "../../state/directory/ids.ts";
import { LINKED_BY, type Member } from "../../state/directory/member.ts";
import { handleOf, usernameOf } from "../../state/directory/profile.ts";
import { memberObject, recordEvent, tenantObject } from "../../state/objects/env.ts";
import type { MemberDetails } from "../../state/objects/tenant-members.ts";
import { listSessions } from "../../state/sessions/lookup.ts";
import { viewSession } from "../../state/sessions/session.ts";
import { type Call, operation, PAGING, pageOf, TENANT, texts, time, viewPage } from "../api/operation.ts";
import { endAllSessions } from "../tenants/tenants.ts";
import { otherUsers, reconcile, reconciliation } from "./licenses.ts";

const memberFilter = z.strictObject({
  email: z.string().optional().describe("Without regard to case."),
  username: z.string().optional().describe("Without regard to case."),
  nameId: z.string().optional(),
  provisioned: z.stringbool().optional().describe("Whether a SCIM user matches them."),
  ...PAGING,
});

const memberSummary = z.object({
  id: z.string(),
  nameId: z.string().nullable().describe("Null for a provisioned member who has not signed in with one."),
  issuer: z.string(),
  username: z.string().nullable(),
  fullName: z.string().nullable(),
  emails: texts,
  suspended: z.boolean().describe("Whether a suspension binds them."),
  provisioning: z.enum(["active", "deactivated"]).nullable().describe("Null when no SCIM user matches them."),
  createdAt: time,
  lastSignInAt: time.nullable(),
});
export type MemberSummary = z.output<typeof memberSummary>;

const linkedBy = z.enum(LINKED_BY).nullable().describe("What tied it to this member. Null if an earlier release did.");

const nameRequest = (description: string) =>
  z.strictObject({ name: z.string().min(1).max(1024).optional().describe(description) }).optional();
const releaseRequest = nameRequest("A NameID or a userName. It is all of the member's names when absent.");
const restoreRequest = nameRequest(
  "The NameID or userName that they sign in with now. It is taken from anyone else who is shut out under it.",
);

const mergeRequest = z.strictObject({
  into: z.string().min(1).max(64).describe("The ID of the member who stays."),
});

export const memberView = memberSummary.extend({
  suspendedAs: z
    .string()
    .nullable()
    .describe("The member whose suspension binds them: themselves, or one whose name or ID they have."),
  deactivatedAs: z.string().nullable().describe("Likewise, the member whose removal by the IdP binds them."),
  onlyIdpCanRestore: z.boolean().describe("SCIM is on, and their own user is inactive."),
  scimUser: z
    .object({
      id: z.string(),
      userName: z.string(),
      externalId: z.string().nullable(),
      linkedBy,
      disputed: z.boolean().describe("It may be someone else's, so it gives this member no name, email or group."),
    })
    .nullable(),
  identities: z
    .array(z.object({ issuer: z.string(), nameId: z.string().nullable(), transient: z.boolean(), linkedBy }))
    .describe("The NameIDs that they sign in with."),
  stableIds: z
    .array(z.object({ issuer: z.string(), kind: z.enum(ID_KINDS), value: z.string() }))
    .describe("The IDs that they have signed in with, and the externalId of each SCIM user that they have had before."),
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

const MEMBER = `${TENANT}/members/:id` as const;

export const MEMBER_OPERATIONS = {
  listMembers: operation({
    method: "GET",
    path: `${TENANT}/members`,
    summary: "List or look up members",
    scopes: ["read"],
    input: memberFilter,
    output: pageOf(memberSummary),
    async run(call, { username, cursor, limit, ...filter }) {
      const { idpTenant } = await call.tenant();
      const handle = username === undefined ? undefined : handleOf(username, idpTenant.settings);
      if (handle === null) return { items: [], cursor: null };
      const query = { ...filter, handle, after: cursor, limit: limit + 1 };
      const members = await tenantObject(call.env, idpTenant.key).members.search(query);
      return viewPage(members, limit, (member) => summarize(member, idpTenant));
    },
  }),
  getMember: operation({
    method: "GET",
    path: MEMBER,
    summary: "Show a member, with their profile and sessions",
    scopes: ["read"],
    output: memberView,
    async run(call) {
      const { idpTenant } = await call.tenant();
      const { member, profile, objects, scimUser, ...identity } = await detailsOf(call, call.params.id);
      const sessions = await Promise.all(objects.map((object) => listSessions(call.env, idpTenant, object)));
      return {
        ...summarize(member, idpTenant),
        ...profile,
        scimUser: scimUser ?? null,
        suspendedAs: member.suspendedAs,
        ...identity,
        sessions: sessions
          .flat()
          .sort((a, b) => b.serial - a.serial)
          .map(viewSession),
      };
    },
  }),
  unlinkMember: operation({
    method: "DELETE",
    path: MEMBER,
    summary: "Unlink a member: end their sessions, erase their profile and free their username",
    scopes: ["members"],
    run: (call) => actOnMember(call, "unlink"),
  }),
  revokeMember: operation({
    method: "DELETE",
    path: `${MEMBER}/sessions`,
    summary: "End all of a member's sessions",
    scopes: ["members"],
    run: (call) => actOnMember(call, "revoke"),
  }),
  suspendMember: operation({
    method: "POST",
    path: `${MEMBER}/suspend`,
    summary: "End a member's sessions and personal tokens, and refuse their sign-ins",
    scopes: ["members"],
    run: (call) => actOnMember(call, "suspend"),
  }),
  restoreMember: operation({
    method: "POST",
    path: `${MEMBER}/restore`,
    summary: "Lift a member's suspension, or else a removal that the IdP can no longer lift",
    scopes: ["members"],
    input: restoreRequest,
    run: (call, input) => actOnMember(call, "restore", input?.name),
  }),
  releaseName: operation({
    method: "POST",
    path: `${MEMBER}/release-name`,
    summary: "Say that someone else has this member's name now, so that it no longer finds them",
    scopes: ["members"],
    input: releaseRequest,
    run: (call, input) => actOnMember(call, "release", input?.name),
  }),
  forgetStableIds: operation({
    method: "DELETE",
    path: `${TENANT}/stable-ids`,
    summary: "Forget the IDs of all active members, so that their names link again",
    async run({ env, tenant, actor }) {
      await tenantObject(env, (await tenant()).idpTenant.key).members.forgetIds(actor);
    },
  }),
  mergeMember: operation({
    method: "POST",
    path: `${MEMBER}/merge`,
    summary: "Merge a member into another who is the same person, and end the sessions and personal tokens of both",
    input: mergeRequest,
    async run({ env, tenant, params, actor }, { into }) {
      const { idpTenant } = await tenant();
      await tenantObject(env, idpTenant.key).members.merge(params.id, into, actor);
    },
  }),
  endSession: operation({
    method: "DELETE",
    path: `${MEMBER}/sessions/:sid`,
    summary: "End one session",
    scopes: ["members"],
    async run(call) {
      const { env, actor, params } = call;
      const { idpTenant } = await call.tenant();
      const { member, objects } = await detailsOf(call, params.id);
      const ended = await Promise.all(objects.map((object) => memberObject(env, object).endSession(params.sid)));
      await endAtClients(env, idpTenant, { sid: params.sid, memberId: member.id });
      if (!ended.includes(true)) throw new Refusal("not_found", { problem: "This member has no such session." });
      const event = {
        type: "revocation",
        code: "session",
        message: "One of the member's sessions was ended.",
      } as const;
      await recordEvent(env, idpTenant, { ...event, actor, memberId: params.id, nameId: member.nameId });
    },
  }),
  endAllSessions: operation({
    method: "DELETE",
    path: `${TENANT}/sessions`,
    summary: "End every session of the tenant",
    scopes: ["members"],
    run: async (call) => endAllSessions(call, await call.tenant(), call.precondition),
  }),
  reconcileLicenses: operation({
    method: "POST",
    path: `${TENANT}/licenses/reconcile`,
    summary: "Match another product's users to members by email, and count unique people",
    scopes: ["read"],
    input: otherUsers,
    // Room for 100,000 users.
    maxBodyMiB: 10,
    output: reconciliation,
    run: async (call, { users }) => reconcile(call, (await call.tenant()).idpTenant, users),
  }),
};

async function actOnMember(
  { env, tenant, params, actor }: Call<"id">,
  action: MemberAction,
  name?: string,
): Promise<void> {
  const { idpTenant } = await tenant();
  await tenantObject(env, idpTenant.key).members.act(params.id, action, actor, name);
}

export async function detailsOf({ env, tenant }: Call, id: string): Promise<MemberDetails> {
  const { idpTenant } = await tenant();
  const details = await tenantObject(env, idpTenant.key).members.details({ id });
  if (!details) throw new Refusal("not_found", { problem: "This tenant has no such member." });
  return details;
}

export function summarize(member: Member, { settings }: TenantRecord): MemberSummary {
  const { id, nameId, issuer, fullName, emails, suspendedAs, provisioning } = member;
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
    suspended: suspendedAs !== null,
    provisioning,
    ...times,
  };
}
