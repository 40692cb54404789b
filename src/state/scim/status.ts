/** SCIM in a Tenant object: the way in for the IdP's requests, and what an operator sees of them. */

import { pacer } from "../../platform/turns.ts";
import { IS_UNPROVISIONED } from "../directory/scim-access.ts";
import type { ScimGroup } from "../directory/scim-groups.ts";
import type { ScimUser } from "../directory/scim-users.ts";
import type { MemberEnv } from "../sessions/lookup.ts";
import type { ScimRequest, ScimStorage, SentReply, SyncError } from "./request.ts";
import type { ScimServer } from "./server.ts";

const MEMBERSHIPS_IN_SLICE = 100_000;

interface ScimStatus {
  lastSyncAt: number | null;
  errors: SyncError[];
  users: number;
  groups: number;
  unprovisionedMembers: number;
  pendingChanges: number;
}

export type GroupSummary = ScimGroup & { size: number };

interface GroupMember {
  number: number;
  userName: string;
  active: boolean;
  memberId: string | null;
}

export class TenantScim {
  readonly #storage: ScimStorage;
  readonly #env: () => MemberEnv;
  #server: ScimServer | undefined;

  constructor(storage: ScimStorage, env: () => MemberEnv) {
    this.#storage = storage;
    this.#env = env;
  }

  /** The server is loaded by its first request, so that a sign-in never evaluates it. */
  async serve(request: ScimRequest): Promise<SentReply> {
    const { ScimServer, toSend } = await import("./server.ts");
    this.#server ??= new ScimServer(this.#storage, this.#env);
    return toSend(await this.#server.serve(request));
  }

  async status(): Promise<ScimStatus> {
    const { directory, scimLog, deliveries } = this.#storage;
    const { scimUsers, scimGroups } = directory;
    const issuer = this.#issuer;
    return {
      lastSyncAt: scimLog.lastAt,
      errors: scimLog.errors,
      users: scimUsers.count(issuer),
      groups: scimGroups.count(issuer),
      unprovisionedMembers: await directory.count(`issuer = ? AND ${IS_UNPROVISIONED}`, issuer),
      pendingChanges: deliveries.size,
    };
  }

  async groups(after: number, limit: number): Promise<GroupSummary[]> {
    const { scimGroups } = this.#storage.directory;
    const pace = pacer(MEMBERSHIPS_IN_SLICE);
    const groups: GroupSummary[] = [];
    for (const group of scimGroups.page(this.#issuer, 0, limit, after)) {
      const size = scimGroups.size(group);
      groups.push({ ...group, size });
      await pace(size);
    }
    return groups;
  }

  /** A group and a page of its members, or null if there is no such group. */
  group(id: string, after: number, limit: number): { group: GroupSummary; members: GroupMember[] } | null {
    const { directory } = this.#storage;
    const { scimGroups, scimUsers } = directory;
    const [group] = scimGroups.find(this.#issuer, "id", id, 1);
    if (!group) return null;
    const members = scimGroups.users(group, after, limit).map((number) => {
      const user = scimUsers.byNumber(number) as ScimUser;
      const { userName, active = true } = user.attributes;
      return { number, userName, active, memberId: directory.memberOf(user)?.id ?? null };
    });
    return { group: { ...group, size: scimGroups.size(group) }, members };
  }

  get #issuer(): string {
    return this.#storage.master.store.get("record")?.idp?.entityId ?? "";
  }
}
