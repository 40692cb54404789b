/** What an operator sees of provisioning. */
import { pacer } from "../../../platform/slices.ts";
import type { Directory } from "../directory.ts";
import { IS_UNPROVISIONED } from "./access.ts";
import type { ScimGroup } from "./groups.ts";
import type { SyncError } from "./sync-log.ts";
import type { ScimUser } from "./users.ts";

const MEMBERSHIPS_IN_SLICE = 100_000;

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

export async function scimStatus(directory: Directory, issuer: string): Promise<ScimStatus> {
  const { scimLog, scimUsers, scimGroups } = directory;
  return {
    lastSyncAt: scimLog.lastAt,
    errors: scimLog.errors,
    users: scimUsers.count(issuer),
    groups: scimGroups.count(issuer),
    unprovisionedMembers: await directory.count(`issuer = ? AND ${IS_UNPROVISIONED}`, issuer),
  };
}

export async function listGroups(
  { scimGroups }: Directory,
  issuer: string,
  after: number,
  limit: number,
): Promise<GroupSummary[]> {
  const pace = pacer(MEMBERSHIPS_IN_SLICE);
  const groups: GroupSummary[] = [];
  for (const group of scimGroups.page(issuer, 0, limit, after)) {
    const size = scimGroups.size(group);
    groups.push({ ...group, size });
    await pace(size);
  }
  return groups;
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
