/** What the `scim` setting means for who gets in, and for how many members a change to it matters. */

import { slicesOf, type Tables } from "../../platform/storage.ts";
import { isAllowed, listsOf } from "../../policy/allow.ts";
import type { Allow, ResolvedSettings, ScimSettings, Settings } from "../../policy/record.ts";
import { IS_NOT_WITHDRAWN } from "./groups.ts";

/** True of a row of `members` whom no SCIM user matches. */
export const IS_UNPROVISIONED =
  "NOT deactivated AND NOT EXISTS (SELECT 1 FROM scim_users WHERE member = members.number)";

/** A SELECT of their numbers. */
export const UNPROVISIONED = `SELECT number FROM members WHERE ${IS_UNPROVISIONED}`;

/** The attribute that names a member's groups, or null when they come from the assertion. */
export function groupKeyOf(settings: Settings | undefined): ScimSettings["groupKey"] | null {
  return settings?.scim?.groupsFrom === "scim" ? settings.scim.groupKey : null;
}

export function beginsToRequireProvisioning(before: ResolvedSettings, after: ResolvedSettings): boolean {
  return Boolean(after.settings.scim?.requireProvisioning && !before.settings.scim?.requireProvisioning);
}

/** Each is a number of members who have signed in and are not shut out. */
export interface AccessLost {
  /** Those who would be refused by one of the tenant's apps that now admits them. */
  loseAccess: number;
  /** Those who have groups, and would have none. */
  loseGroups: number;
}

/** Each member's groups may all be read, twice. */
const MEMBERS_IN_SLICE = 200;
/** With more names than this, reading a member's groups is quicker than looking each name up. */
const MOST_LOOKUPS = 50;

interface Standing {
  emails: string;
  unprovisioned: number;
  losesGroups: number;
  /** JSON lists of those of their groups that a rule names, before and after. */
  had: string;
  has: string;
}

export async function accessLost(
  tables: Tables,
  before: ResolvedSettings,
  after: ResolvedSettings,
): Promise<AccessLost> {
  const lost = { loseAccess: 0, loseGroups: 0 };
  const requires = beginsToRequireProvisioning(before, after);
  const [was, is] = [groupKeyOf(before.settings), groupKeyOf(after.settings)];
  if (!requires && was === is) return lost;
  const rules = was === is ? [] : groupRules(before.settings, after.settings);
  const names = [...new Set(rules.flat().flatMap(({ groups = [] }) => groups))];
  const query = `SELECT profile -> 'emails' AS emails, ${IS_UNPROVISIONED} AS unprovisioned,
      EXISTS (${groupsOf(was)}) AND NOT EXISTS (${groupsOf(is)}) AS losesGroups,
      (SELECT json_group_array(name) FROM (${groupsOf(was, names)})) AS had,
      (SELECT json_group_array(name) FROM (${groupsOf(is, names)})) AS has
    FROM members WHERE number BETWEEN ?2 AND ?3 AND issuer = ?4 AND last_sign_in_at > 0 AND NOT suspended
      AND NOT EXISTS (SELECT 1 FROM scim_users WHERE member = members.number AND NOT active)`;
  for await (const slice of slicesOf(tables, "members", MEMBERS_IN_SLICE)) {
    for (const member of tables.read<Standing>(query, JSON.stringify(names), ...slice, before.idp?.entityId ?? null)) {
      lost.loseGroups += member.losesGroups;
      if ((requires && member.unprovisioned) || losesAnApp(member, rules)) lost.loseAccess++;
    }
  }
  return lost;
}

function losesAnApp({ emails, had, has }: Standing, rules: [Allow, Allow][]): boolean {
  const before = { groups: JSON.parse(had), groupsUnknown: false, emails: [] };
  const after = { groups: JSON.parse(has), groupsUnknown: false, emails: JSON.parse(emails) };
  return rules.some(([was, is]) => isAllowed(was, before) && !isAllowed(is, after));
}

/** A SELECT of the names of the groups of `members.number`. With `among`, which is bound as ?1, only of those. */
function groupsOf(key: ScimSettings["groupKey"] | null, among?: string[]): string {
  const wanted = among ? "IN (SELECT value FROM json_each(?1))" : "!= ''";
  // A plus sign keeps SQLite from using that column's index.
  const plus = among && among.length <= MOST_LOOKUPS ? "" : "+";
  if (!key)
    return `SELECT name FROM asserted_groups WHERE member = members.number AND ${plus}name ${wanted} AND ${IS_NOT_WITHDRAWN}`;
  const name = key === "externalId" ? "external_id" : "display_name";
  const chosen = among
    ? `${plus}in_group IN (SELECT number FROM scim_groups WHERE ${name} ${wanted})`
    : `g.${name} ${wanted}`;
  return `SELECT g.${name} AS name FROM scim_memberships CROSS JOIN scim_groups g ON g.number = in_group
    WHERE user = (SELECT u.number FROM scim_users u WHERE u.member = members.number AND NOT disputed) AND ${chosen}`;
}

/** The `allow` before and after, of each app that admits by group now and will still have rules. */
function groupRules(before: Settings, after: Settings): [Allow, Allow][] {
  const apps = (before.apps ?? []).map((app) => [app.allow, after.apps?.find(({ url }) => url === app.url)?.allow]);
  const pairs = [[before.allow, after.allow], ...apps]
    .map((pair) => pair.map(listsOf))
    .filter(([was, is]) => was?.groups?.length && is);
  return [...new Map(pairs.map((pair) => [JSON.stringify(pair), pair as [Allow, Allow]])).values()];
}
