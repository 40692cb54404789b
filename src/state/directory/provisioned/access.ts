/** What the `scim` setting means for who gets in, and for how many members a change to it matters. */
import type { Tables } from "../../../platform/storage.ts";
import { isAllowed } from "../../tenants/allow.ts";
import type { Allow, ScimSettings, Settings, Setup } from "../../tenants/record.ts";

/** A SELECT of the numbers of the members whom no SCIM user matches. */
export const UNPROVISIONED =
  "SELECT number FROM members WHERE NOT deactivated AND NOT EXISTS (SELECT 1 FROM scim_users WHERE member = members.number)";

/** The attribute that names a member's groups, or null when they come from the assertion. */
export function groupKeyOf(settings: Settings | undefined): ScimSettings["groupKey"] | null {
  return settings?.scim?.groupsFrom === "scim" ? settings.scim.groupKey : null;
}

export function beginsToRequireProvisioning(before: Setup, after: Setup): boolean {
  return Boolean(after.settings.scim?.requireProvisioning && !before.settings.scim?.requireProvisioning);
}

/** Each is a number of members who have signed in and are not shut out. */
export interface AccessLost {
  /** Those who would be refused by one of the tenant's apps that now admits them. */
  loseAccess: number;
  /** Those who have groups, and would have none. */
  loseGroups: number;
}

export function accessLost(tables: Tables, before: Setup, after: Setup): AccessLost {
  const among = (selection: string, ...bindings: string[]): { number: number; emails: string }[] =>
    tables.read(
      `SELECT number, profile -> 'emails' AS emails FROM members
       WHERE number IN (${selection}) AND issuer = ? AND last_sign_in_at > 0 AND NOT suspended
         AND NOT EXISTS (SELECT 1 FROM scim_users WHERE member = members.number AND NOT active)`,
      ...bindings,
      before.idp?.entityId ?? null,
    );
  const losing = new Set(
    beginsToRequireProvisioning(before, after) ? among(UNPROVISIONED).map(({ number }) => number) : [],
  );
  if (groupKeyOf(before.settings) === groupKeyOf(after.settings)) return { loseAccess: losing.size, loseGroups: 0 };

  const leaving = (condition: string): string => `${holders(before, condition)} EXCEPT ${holders(after, condition)}`;
  for (const [was, is] of groupRules(before.settings, after.settings)) {
    const lists = [was, is].map(({ groups = [] }) => JSON.stringify(groups));
    for (const { number, emails } of among(leaving("IN (SELECT value FROM json_each(?))"), ...lists)) {
      if (!isAllowed(is, { groups: [], groupsUnknown: false, emails: JSON.parse(emails) })) losing.add(number);
    }
  }
  return { loseAccess: losing.size, loseGroups: among(leaving("!= ''")).length };
}

/** A SELECT of the members who would have a group whose name meets the condition. */
function holders({ settings }: Setup, condition: string): string {
  const key = groupKeyOf(settings);
  if (!key) return `SELECT member FROM asserted_groups WHERE name ${condition}`;
  return `SELECT member FROM scim_groups g JOIN scim_memberships ON in_group = g.number JOIN scim_users u ON u.number = user
    WHERE g.${key === "externalId" ? "external_id" : "display_name"} ${condition}`;
}

/** The `allow` before and after, of each app that admits by group now and will still have rules. */
function groupRules(before: Settings, after: Settings): [Allow, Allow][] {
  const apps = (before.apps ?? []).map((app) => [app.allow, after.apps?.find(({ url }) => url === app.url)?.allow]);
  const pairs = [[before.allow, after.allow], ...apps].filter(([was, is]) => was?.groups?.length && is);
  return [...new Map(pairs.map((pair) => [JSON.stringify(pair), pair as [Allow, Allow]])).values()];
}
