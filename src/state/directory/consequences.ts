/** What a change of settings would do to a tenant's members, so that an operator can be told before it is made. */

import { quoteAll } from "../../base/diagnosis.ts";
import { refuseField } from "../../platform/refusal.ts";
import { IN_LIST, type Tables } from "../../platform/storage.ts";
import type { ResolvedSettings, Settings } from "../../policy/record.ts";
import type { Directory } from "./directory.ts";
import { MAX_USERNAME_LENGTH, usernameOf } from "./profile.ts";
import { type AccessLost, accessLost } from "./scim-access.ts";

/** Each is a number of members. */
export interface Consequences extends AccessLost {
  /** Those whom the IdP's people can sign in as today, and could not afterwards. */
  loseAccount: number;
  /** Those who are suspended, and could come back as new members. */
  loseSuspension: number;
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
  const issuers = (resolved: ResolvedSettings, kind: "claimable" | "binding"): string[] =>
    resolved.idp ? [resolved.idp.entityId, ...directory.predecessors.under(resolved)[kind]] : [];
  const countLost = async (condition: string, kind: "claimable" | "binding"): Promise<number> => {
    const kept = issuers(after, kind);
    const lost = issuers(before, kind).filter((issuer) => !kept.includes(issuer));
    if (lost.length === 0) return 0;
    return directory.count(`${condition} AND issuer ${IN_LIST}`, JSON.stringify(lost));
  };
  const [was, is] = [before, after].map(({ settings }) => usernameOf("name", settings));
  return {
    ...(await accessLost(tables, before, after)),
    loseAccount: await countLost("TRUE", "claimable"),
    loseSuspension: after.idp ? await countLost("suspended", "binding") : 0,
    renamed: was !== null && was !== is ? await directory.count("handle IS NOT NULL") : 0,
  };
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
