/** What a change of settings would do to people, said before it is made. */

import { amount, quote, quoteAll } from "../../base/diagnosis.ts";
import { idpTenantOf } from "../../policy/apps.ts";
import { changedSettings, endsAllSessions } from "../../policy/diff.ts";
import { entityIdOf, issuerOf, type TenantKey } from "../../policy/names.ts";
import { clientOf, type ResolvedSettings, type TenantRecord } from "../../policy/record.ts";
import { removedApps } from "../../state/credentials/apps.ts";
import { CREDENTIALS, type CredentialKind, kindsEndingWith } from "../../state/credentials/kinds.ts";
import type { Consequences } from "../../state/directory/consequences.ts";
import { usernameOf } from "../../state/directory/profile.ts";
import { registry, tenantObject } from "../../state/objects/env.ts";
import { type Admin, isOperator } from "../access.ts";
import type { Preview } from "./tenant-view.ts";
import { findTenant, type TenantDetails } from "./tenants.ts";
import { type Edit, writeSettings } from "./write.ts";

interface Facts extends Consequences {
  admin: Admin;
  before: TenantRecord;
  after: TenantRecord;
  /** The tenant that signs its people in, before and after. */
  through: [TenantRecord, TenantRecord];
  /** The organizations whose own IdP would go out of use. */
  displaced: TenantKey[];
  /** The kinds of token that the tenant has, among those that a new IdP revokes. */
  revokedKinds: CredentialKind[];
  /** The apps that would go, and that tokens name. */
  lostToTokens: string[];
  /** The IDs of members who signed in lately, and whom other rules for matching would refuse. */
  refused: string[];
}

const members = (count: number): string => amount(count, "member");

/** By code. Each gives its message if it applies. */
const NOTICES: Record<string, (facts: Facts) => string | false> = {
  sessions_end: ({ before, after, through: [was, is] }) =>
    was.idp !== null &&
    (was.key !== is.key || (was.key === before.key && endsAllSessions(before, after))) &&
    "This ends every session, so everyone has to sign in again.",
  nobody_signs_in: ({ through: [was, is] }) =>
    was.idp !== null && is.idp === null && "There will be no IdP, so nobody will be able to sign in.",
  members_replaced: ({ through: [was, is] }) =>
    was.idp !== null &&
    was.key !== is.key &&
    `Its members will be those of ${is.key}. The accounts in ${was.key} will no longer apply to it, but whoever is suspended there will be suspended in all of ${is.key}.`,
  entity_id_changes: ({ admin: { config }, before, after }) =>
    before.idp !== null &&
    entityIdOf(config, before) !== entityIdOf(config, after) &&
    `The entity ID becomes ${entityIdOf(config, after)}. Sign-ins fail until the IdP has the new values.`,
  accounts_lost: ({ admin, loseAccount, before, after }) => {
    if (loseAccount === 0 || !after.idp) return false;
    const effect = after.settings.managedUsers
      ? "Their usernames stay taken, so they will be refused when they sign in."
      : "Signing in will make them a new one, with another member ID.";
    const who = isOperator(admin) ? "set" : "first ask the operator of this service to set";
    const former = before.idp?.entityId === after.idp.entityId ? undefined : before.idp?.entityId;
    const remedy = former ? ` To keep the accounts, ${who} inheritAccountsFrom to ${quote(former)}.` : "";
    return `${members(loseAccount)} will lose their account. ${effect}${remedy}`;
  },
  tokens_revoked: ({ revokedKinds, lostToTokens }) =>
    [
      revokedKinds.length > 0 &&
        `Every ${revokedKinds.map((kind) => CREDENTIALS[kind].name).join(" and ")} will be revoked.`,
      lostToTokens.length > 0 &&
        `Tokens made for ${quoteAll(lostToTokens)} will stop working there for good, even if that address comes back.`,
    ]
      .filter(Boolean)
      .join(" "),
  clients_removed: ({ before, after }) => {
    const removed = (before.settings.oidc?.clients ?? []).flatMap(({ id }) => (clientOf(after.settings, id) ? [] : id));
    return (
      removed.length > 0 &&
      `Nobody will be able to sign in to ${quoteAll(removed)} by OpenID Connect. Their secrets will be erased, and each that takes logout tokens will be told to sign everyone out.`
    );
  },
  issuer_changes: ({ admin: { config }, before, after }) =>
    (before.settings.oidc?.clients ?? []).some(({ id }) => clientOf(after.settings, id)) &&
    issuerOf(config, before) !== issuerOf(config, after) &&
    `The OpenID Connect issuer becomes ${issuerOf(config, after)}. Each client that takes logout tokens will be told to sign everyone out, and nobody can sign in to a client until it has the new issuer.`,
  members_renamed: ({ renamed, before, after }) =>
    renamed > 0 &&
    `${members(renamed)} will be renamed, from ${usernameOf("NAME", before.settings)} to ${usernameOf("NAME", after.settings) ?? "no username"}. Apps that know people by username will see them as others.`,
  usernames_begin: ({ before, after }) =>
    before.idp !== null &&
    !before.settings.managedUsers &&
    after.settings.managedUsers !== undefined &&
    "Members will be renamed: each gets a username at their next sign-in, and is refused if none can be made.",
  access_lost: ({ loseAccess }) =>
    loseAccess > 0 &&
    `${members(loseAccess)} will lose access, because SCIM has not provisioned them or the groups that admit them. Let the IdP finish its sync first.`,
  sign_ins_refused: ({ refused }) =>
    refused.length > 0 &&
    `Of those who signed in most recently, ${members(refused.length)} would be refused the next time, such as ${refused[0]}.`,
  groups_lost: ({ loseGroups }) =>
    loseGroups > 0 &&
    `${members(loseGroups)} will be left with no groups, here and in any organization that signs in through this tenant.`,
  organizations_displaced: ({ displaced }) =>
    displaced.length > 0 &&
    `This puts the IdPs of ${displaced.join(", ")} out of use. Their sessions end and their accounts no longer apply, but whoever is suspended there will be suspended here.`,
};

export async function noticesOf(
  admin: Admin,
  tenant: TenantDetails,
  resolved: ResolvedSettings,
): Promise<Preview["notices"]> {
  const { record: before, idpTenant } = tenant;
  const after = { ...before, ...resolved };
  const { enterprise } = resolved.settings;
  const [consequences, displaced, revokedKinds, lostToTokens, refused, parent] = await Promise.all([
    tenantObject(admin.env, before.key).members.consequences(resolved),
    isOperator(admin) ? registry(admin.env).displacedBy(before.key, resolved) : [],
    before.idp && before.idp.entityId !== resolved.idp?.entityId ? kindsInUse(admin, before.key) : [],
    appsWithTokens(admin, tenant, removedApps(admin.config, before, resolved)),
    matchingOf(before) === matchingOf(resolved)
      ? []
      : tenantObject(admin.env, before.key).members.newlyRefused(resolved),
    enterprise ? findTenant(admin, `enterprises/${enterprise}`) : null,
  ]);
  const through: Facts["through"] = [idpTenant, idpTenantOf(after, parent?.record)];
  const facts = { ...consequences, admin, before, after, through, displaced, revokedKinds, lostToTokens, refused };
  return Object.entries(NOTICES).flatMap(([code, describe]) => {
    const message = describe(facts);
    return message ? { code, message } : [];
  });
}

function matchingOf({ settings: { scim, inheritAccountsFrom } }: ResolvedSettings): string {
  return JSON.stringify([scim?.nameIdMatches ?? "userName", inheritAccountsFrom]);
}

async function kindsInUse({ env }: Admin, key: TenantKey): Promise<CredentialKind[]> {
  const firsts = kindsEndingWith("idp").map((kind) => tenantObject(env, key).tokens.list({ kind, limit: 1 }));
  return (await Promise.all(firsts)).flat().map(({ kind }) => kind);
}

/** An enterprise keeps the personal tokens for its organizations' apps. */
async function appsWithTokens({ env }: Admin, { record, idpTenant }: TenantDetails, apps: string[]): Promise<string[]> {
  const owners = apps.length > 0 ? [...new Set([record.key, idpTenant.key])] : [];
  const named = (await Promise.all(owners.map((key) => tenantObject(env, key).tokens.appsInUse(apps)))).flat();
  return apps.filter((url) => named.includes(url));
}

/** Refuses what a save would refuse, and otherwise says what it would do. */
export async function previewSettings(
  admin: Admin,
  key: TenantKey,
  tenant: TenantDetails | null,
  edit: Omit<Edit, "target">,
): Promise<Preview> {
  const { resolved } = await writeSettings(admin, key, tenant, { ...edit, target: "preview" });
  if (!tenant) return { revision: null, changed: [], notices: [] };
  const { record } = tenant;
  const notices = await noticesOf(admin, tenant, resolved);
  return { revision: record.revision, changed: changedSettings(record, resolved), notices };
}
