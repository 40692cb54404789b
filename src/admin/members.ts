/** What an operator can do with a tenant's members. `realm` is the tenant that signs them in. */

import { iso } from "../base/time.ts";
import type { Account } from "../directory/directory.ts";
import { handleOf, usernameOf } from "../directory/username.ts";
import { tenantObject } from "../objects/env.ts";
import { recordEvent } from "../objects/events.ts";
import type { MemberAction } from "../objects/member-actions.ts";
import type { MemberFile } from "../objects/tenant.ts";
import { Refusal, unwrap } from "../platform/refusal.ts";
import { retrying } from "../platform/retry.ts";
import { forgetSessions, listSessions } from "../sessions/lookup.ts";
import { viewSession } from "../sessions/views.ts";
import type { TenantRecord } from "../tenants/record.ts";
import { type Admin, type Page, toPage } from "./admin.ts";
import type { MemberFilter, MemberSummary, MemberView } from "./api/schemas.ts";

export async function listMembers(
  { env }: Admin,
  realm: TenantRecord,
  filter: MemberFilter,
): Promise<Page<MemberSummary>> {
  const { email, nameId, username, cursor, limit } = filter;
  const handle = username === undefined ? undefined : handleOf(username, realm.settings);
  if (handle === null) return { items: [], cursor: null };
  const query = { email, nameId, handle, after: cursor, limit: limit + 1 };
  const page = toPage(await retrying(() => tenantObject(env, realm.key).members(query)), limit, ({ number }) => number);
  return { ...page, items: page.items.map((account) => summarize(account, realm)) };
}

export async function getMember(admin: Admin, realm: TenantRecord, id: string): Promise<MemberView> {
  const { account, profile, objects } = await fileOf(admin, realm, id);
  const sessions = await Promise.all(objects.map((object) => listSessions(admin.env, realm, object)));
  return {
    ...summarize(account, realm),
    ...profile,
    sessions: sessions
      .flat()
      .sort((a, b) => b.serial - a.serial)
      .map(viewSession),
  };
}

export async function actOnMember(
  { env }: Admin,
  realm: TenantRecord,
  id: string,
  action: MemberAction,
): Promise<void> {
  for (const object of unwrap(await tenantObject(env, realm.key).actOnMember(id, action))) forgetSessions(object);
}

export async function endSession(admin: Admin, realm: TenantRecord, id: string, sessionId: string): Promise<void> {
  const { account, objects } = await fileOf(admin, realm, id);
  const ended = await Promise.all(objects.map((object) => admin.env.MEMBER.getByName(object).endSession(sessionId)));
  for (const object of objects) forgetSessions(object);
  if (!ended.includes(true)) throw new Refusal("not_found", { problem: "This member has no such session." });
  const message = "One of the member's sessions was ended.";
  await recordEvent(admin.env, realm, {
    type: "revocation",
    code: "session",
    message,
    memberId: id,
    nameId: account.nameId,
  });
}

async function fileOf({ env }: Admin, realm: TenantRecord, id: string): Promise<MemberFile> {
  const file = await retrying(() => tenantObject(env, realm.key).member({ id }));
  if (!file) throw new Refusal("not_found", { problem: "This tenant has no such member." });
  return file;
}

function summarize(account: Account, { settings }: TenantRecord): MemberSummary {
  const { id, nameId, issuer, fullName, emails, suspended } = account;
  const times = { createdAt: iso(account.createdAt), lastSignInAt: iso(account.lastSignInAt) };
  return { id, nameId, issuer, username: usernameOf(account.handle, settings), fullName, emails, suspended, ...times };
}
