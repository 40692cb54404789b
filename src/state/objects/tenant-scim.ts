/** SCIM in a Tenant object: the IdP's requests, and what operators read. */

import type { ScimRequest, SentReply } from "../scim/request.ts";
import type { ScimServer } from "../scim/server.ts";
import { groupWithMembers, listGroups, type ScimStatus, scimStatus } from "../scim/status.ts";
import type { MemberEnv } from "../sessions/lookup.ts";
import type { TenantStorage } from "./tenant-storage.ts";

export class TenantScim {
  readonly #storage: TenantStorage;
  readonly #env: () => MemberEnv;
  #server: ScimServer | undefined;

  constructor(storage: TenantStorage, env: () => MemberEnv) {
    this.#storage = storage;
    this.#env = env;
  }

  /** The server is loaded by its first request, so that a sign-in never evaluates it. */
  async serve(request: ScimRequest): Promise<SentReply> {
    const { ScimServer, toSend } = await import("../scim/server.ts");
    this.#server ??= new ScimServer(this.#storage, this.#env);
    return toSend(await this.#server.serve(request));
  }

  async status(): Promise<ScimStatus & { pendingChanges: number }> {
    const { directory, scimLog, deliveries } = this.#storage;
    return { ...(await scimStatus(directory, scimLog, this.#issuer)), pendingChanges: deliveries.size };
  }

  groups(after: number, limit: number): ReturnType<typeof listGroups> {
    return listGroups(this.#storage.directory, this.#issuer, after, limit);
  }

  group(id: string, after: number, limit: number): ReturnType<typeof groupWithMembers> {
    return groupWithMembers(this.#storage.directory, this.#issuer, id, after, limit);
  }

  get #issuer(): string {
    return this.#storage.store.get("record")?.idp?.entityId ?? "";
  }
}
