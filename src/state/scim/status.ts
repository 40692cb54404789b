/** What an operator sees of provisioning. */

import { clip, type Diagnosis, visible } from "../../base/diagnosis.ts";
import { SECOND } from "../../base/time.ts";
import { pacer } from "../../platform/slices.ts";
import type { Tables } from "../../platform/storage.ts";
import type { Directory } from "../directory/directory.ts";
import { IS_UNPROVISIONED } from "../directory/scim-access.ts";
import type { ScimGroup } from "../directory/scim-groups.ts";
import type { ScimUser } from "../directory/scim-users.ts";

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

export async function scimStatus(directory: Directory, scimLog: SyncLog, issuer: string): Promise<ScimStatus> {
  const { scimUsers, scimGroups } = directory;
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

interface SyncError extends Pick<Diagnosis, "problem" | "fix"> {
  at: number;
  /** As in "PATCH /Users/ID". */
  request: string;
  status: number;
}

const ERRORS_KEPT = 20;
/** Most requests of a sync only read, and should not each cost a write. */
const PRECISION = 10 * SECOND;

/** When the IdP last called, and what it was last refused, so that an operator need not look in the IdP's own logs. */
export class SyncLog {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  get lastAt(): number | null {
    return this.#tables.read<{ at: number }>("SELECT at FROM scim_sync")[0]?.at ?? null;
  }

  /** Newest first. */
  get errors(): SyncError[] {
    const rows = this.#tables.read<{ body: string }>("SELECT body FROM scim_errors ORDER BY number DESC");
    return rows.map(({ body }) => JSON.parse(body));
  }

  touch(now: number): void {
    if (now - (this.lastAt ?? 0) >= PRECISION)
      this.#tables.write("INSERT OR REPLACE INTO scim_sync VALUES (1, ?)", now);
  }

  /** An error that keeps coming takes one place, so it does not push out the others. */
  addError(error: SyncError): void {
    const same = this.errors.find(({ problem }) => problem === error.problem);
    if (same && error.at - same.at < PRECISION) return;
    this.#tables.write("DELETE FROM scim_errors WHERE body ->> 'problem' = ?", error.problem);
    this.#tables.write(
      "INSERT INTO scim_errors (body) VALUES (?)",
      JSON.stringify({ ...error, request: visible(clip(error.request, 200)) }),
    );
    const old = "SELECT number FROM scim_errors ORDER BY number DESC LIMIT -1 OFFSET ?";
    this.#tables.write(`DELETE FROM scim_errors WHERE number IN (${old})`, ERRORS_KEPT);
  }
}
