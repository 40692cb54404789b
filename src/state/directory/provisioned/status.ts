/** What an operator sees of provisioning. */
import type { Tables } from "../../../platform/storage.ts";
import type { Directory } from "../directory.ts";
import { UNPROVISIONED } from "./access.ts";
import type { ScimGroup } from "./groups.ts";
import type { SyncError } from "./sync-log.ts";
import type { ScimUser } from "./users.ts";

export interface ScimStatus {
  lastSyncAt: number | null;
  errors: SyncError[];
  users: number;
  groups: number;
  unprovisionedMembers: number;
}

export type GroupSummary = ScimGroup & { size: number };

interface GroupMember {
  number: number;
  userName: string;
  active: boolean;
  memberId: string | null;
}

export function scimStatus(tables: Tables, { scimLog, scimUsers, scimGroups }: Directory, issuer: string): ScimStatus {
  const query = `SELECT count(*) AS count FROM (${UNPROVISIONED} AND issuer = ?)`;
  return {
    lastSyncAt: scimLog.lastAt,
    errors: scimLog.errors,
    users: scimUsers.count(issuer),
    groups: scimGroups.count(issuer),
    unprovisionedMembers: tables.read<{ count: number }>(query, issuer)[0]?.count ?? 0,
  };
}

export function listGroups({ scimGroups }: Directory, issuer: string, after: number, limit: number): GroupSummary[] {
  return scimGroups.page(issuer, 0, limit, after).map((group) => ({ ...group, size: scimGroups.size(group) }));
}

/** A group and a page of its members, or null if there is no such group. */
export function groupWithMembers(
  directory: Directory,
  issuer: string,
  id: string,
  after: number,
  limit: number,
): { group: GroupSummary; members: GroupMember[] } | null {
  const { scimGroups, scimUsers } = directory;
  const [group] = scimGroups.find(issuer, "id", id, 1);
  if (!group) return null;
  const members = scimGroups.users(group, after, limit).map((number) => {
    const user = scimUsers.byNumber(number) as ScimUser;
    const { userName, active = true } = user.attributes;
    return { number, userName, active, memberId: directory.memberOf(user)?.id ?? null };
  });
  return { group: { ...group, size: scimGroups.size(group) }, members };
}
