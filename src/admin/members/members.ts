/** What an operator can do with a tenant's members. `idpTenant` is the tenant that signs them in. */

import { iso } from "../../base/time.ts";
import { endAtClients } from "../../edge/signin/ending.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Member } from "../../state/directory/member.ts";
import { handleOf, usernameOf } from "../../state/directory/profile.ts";
import { memberObject, tenantObject } from "../../state/objects/env.ts";
import { recordEvent } from "../../state/objects/events.ts";
import type { MemberAction, MemberDetails } from "../../state/objects/tenant-members.ts";
import { listSessions } from "../../state/sessions/lookup.ts";
import { viewSession } from "../../state/sessions/views.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { type Admin, type Page, toPage } from "../admin.ts";
import type { MemberFilter, MemberSummary, MemberView } from "./schemas.ts";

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
