/** OpenID Connect in a Tenant object: which clients its members are signed in at. */

import { Refusal } from "../../platform/refusal.ts";
import { client } from "../../platform/rpc.ts";
import { isAllowed } from "../../policy/allow.ts";
import { clientOf } from "../../policy/record.ts";
import type { ClientSession, EndedSessions } from "../clients/sessions.ts";
import { groupKeyOf } from "../directory/scim-access.ts";
import type { MemberEnv } from "../sessions/lookup.ts";
import type { TenantStorage } from "./tenant-storage.ts";

export class TenantClients {
  readonly #storage: TenantStorage;
  readonly #env: () => MemberEnv;

  constructor(storage: TenantStorage, env: () => MemberEnv) {
    this.#storage = storage;
    this.#env = env;
  }

  /**
   * Remembers a session for which a client is about to get an ID token. It is refused if the session has been revoked, or
   * the client no longer admits the member. The edge may not have heard of either yet, and the logout tokens may have left.
   */
  addSession(use: ClientSession): void {
    const { store, master, directory, deliveries, clientSessions } = this.#storage;
    const { settings, revokedThrough } = master.record;
    const [client, member] = [clientOf(settings, use.client), directory.byId(use.memberId)];
    if (!client)
      throw new Refusal("invalid_client", { problem: "The client has been removed.", fix: "Add it to oidc.clients." });
    if (!member || use.serial <= revokedThrough || deliveries.endingAfter(use.object, use.serial - 1) !== undefined) {
      throw new Refusal("invalid_grant", { problem: "The person's session has been revoked.", fix: "Sign in again." });
    }
    if (client.allow && !isAllowed(client.allow, directory.profileOf(member, groupKeyOf(settings)))) {
      const problem = `The client ${client.id} no longer admits this person.`;
      throw new Refusal("invalid_grant", { problem, fix: "Add them to its allow." });
    }
    store.transaction(() => clientSessions.add(use));
  }

  async endSessions(ended: EndedSessions): Promise<void> {
    const { store, clientSessions, logouts } = this.#storage;
    if (!store.get("record")) return;
    store.transaction(() => clientSessions.endSessions(ended));
    if (logouts.dueAt <= Date.now()) await store.wakeBy(Date.now() + 1);
  }

  /**
   * For a sign-out that has an ID token about this session, and no cookie for it. Anyone may have come by that token, so
   * the clients are told only if the session has ended by itself, and so has every other that its browser had.
   */
  async endLapsedSessions({ sid, memberId }: Pick<ClientSession, "sid" | "memberId">): Promise<void> {
    const known = this.#storage.clientSessions.ofSameBrowser(sid, memberId);
    const browser = known[0]?.browser;
    if (browser === undefined) return;
    const live = await Promise.all(known.map(({ object }) => client(this.#env().MEMBER, object).sessions()));
    if (!live.flat().some((session) => session.browser === browser)) await this.endSessions({ browser });
  }
}
