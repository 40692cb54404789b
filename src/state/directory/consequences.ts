/** What a change of settings would do to a tenant's members, so that an operator can be told before it is made. */

import { quoteAll } from "../../base/diagnosis.ts";
import { refuseField } from "../../platform/refusal.ts";
import { IN_LIST, type Tables } from "../../platform/storage.ts";
import type { ResolvedSettings, Settings, TenantRecord } from "../../policy/record.ts";
import type { Directory } from "./directory.ts";
import { MAX_USERNAME_LENGTH, usernameFrom, usernameOf } from "./profile.ts";
import { resolveSignIn } from "./rules.ts";
import { type AccessLost, accessLost } from "./scim-access.ts";
import { Search } from "./search.ts";
import { refusalOf } from "./sign-in.ts";

/** Each is a number of members. */
export interface Consequences extends AccessLost {
  /** Those whom the IdP's people can sign in as today, and could not afterwards. */
  loseAccount: number;
  /** Those whose username would change or go. */
  renamed: number;
}

/** Throws if the members that there are cannot live under these settings. */
export function requireFit(directory: Directory, before: ResolvedSettings, after: ResolvedSettings): void {
  const ignoredFor = ({ idp, settings }: ResolvedSettings): string | undefined =>
    settings.nameId?.ignoreCase ? idp?.entityId : undefined;
  const issuer = ignoredFor(after);
  const collision =
    issuer === undefined || issuer === ignoredFor(before) ? [] : directory.identities.caseCollision(issuer);
  if (collision.length === 0) return;
  const message = `Two members have NameIDs that differ only in case: ${quoteAll(collision)}. Merge them, or unlink one, first.`;
  throw refuseField("conflict", "nameId.ignoreCase", message);
}

export async function consequencesOf(
  tables: Tables,
  directory: Directory,
  before: ResolvedSettings,
  after: ResolvedSettings,
): Promise<Consequences> {
  const [had = [], has = []] = [before, after].map((resolved) =>
    resolved.idp ? [resolved.idp.entityId, ...directory.predecessors.under(resolved).claimable] : [],
  );
  const lost = had.filter((issuer) => !has.includes(issuer));
  const [was, is] = [before, after].map(({ settings }) => usernameOf("name", settings));
  return {
    ...(await accessLost(tables, before, after)),
    loseAccount: lost.length > 0 ? await directory.count(`issuer ${IN_LIST}`, JSON.stringify(lost)) : 0,
    renamed: was !== null && was !== is ? await directory.count("handle IS NOT NULL") : 0,
  };
}

/** Those of these members whom `record` admits, and `resolved` would not if they signed in again as they last did. */
export function newlyRefused(
  directory: Directory,
  record: TenantRecord,
  resolved: ResolvedSettings,
  ids: string[],
): string[] {
  return ids.filter((id) => {
    const member = directory.byId(id);
    const [object] = member ? directory.identities.objectsOf(member) : [];
    if (!member || !object || member.issuer !== resolved.idp?.entityId) return false;
    const own = Object.fromEntries(directory.stableIds.of(member).map(({ kind, value }) => [kind, value]));
    const subject = { ...own, ...member, object, transient: !directory.identities.hasPersistent(member) };
    const username = member.handleSource === null ? null : usernameFrom(member.handleSource, record.settings);
    const [now, then] = [record, resolved].map((one) => {
      const search = new Search(directory, one);
      const claim = search.forSignIn(subject, username);
      return refusalOf(search, claim, resolveSignIn(claim));
    });
    return !now && then;
  });
}

/** Refuses settings whose longer suffix would push a username that exists past the limit. */
export function requireUsernamesFit(tables: Tables, before: Settings, after: Settings): void {
  const [was = 0, is = 0] = [before, after].map((settings) => usernameOf("", settings)?.length);
  if (is <= was) return;
  const query = "SELECT count(*) AS count, max(length(handle)) AS longest FROM members WHERE length(handle) > ?";
  const [{ count = 0, longest = 0 } = {}] = tables.read<{ count: number; longest: number }>(
    query,
    MAX_USERNAME_LENGTH - is,
  );
  if (count === 0) return;
  const message = `With it, ${count} of the usernames would be over ${MAX_USERNAME_LENGTH} characters, the longest by ${longest + is - MAX_USERNAME_LENGTH}. Choose a shorter one, or unlink those members.`;
  throw refuseField("conflict", "managedUsers.shortcode", message);
}
