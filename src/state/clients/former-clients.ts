/**
 * Clients that the settings no longer lead to under the issuer that they know: the client, its URI, the issuer or the
 * whole tenant is gone. Each is kept here with what its last logout tokens need, so that no change has to wait for a
 * client. Meanwhile KV names their issuers, and the edge goes on serving discovery and the JWKS there.
 */
import type { Keyring } from "../../platform/seal.ts";
import { issuerOf, type TenantKey } from "../../policy/names.ts";
import { clientOf, type Settings, type TenantRecord } from "../../policy/record.ts";
import type { Gateway } from "../tenants/find-app.ts";
import { type OidcKey, signingOidcKey } from "../tenants/keys.ts";
import type { MasterCopy } from "../tenants/master-copy.ts";
import { type FormerIssuers, issuersKvKey, rememberIssuers } from "../tenants/published.ts";
import { LOGOUT_TOKEN_LIFETIME, type LogoutQueue } from "./logout-queue.ts";
import { keepRoute, type Recipient, resealed } from "./recipient.ts";
import type { ClientSessions } from "./sessions.ts";

/** `name` stands for the client in `client_logouts`. `keep_until` is set once it has no token left there. */
export const FORMER_CLIENTS_SCHEMA =
  "CREATE TABLE former_clients (name TEXT PRIMARY KEY, recipient TEXT NOT NULL, keep_until INTEGER);";

/** The clients that `after` would make former ones. With no `after`, the tenant will be no provider at all. */
export function clientsLeaving(gateway: Gateway, record: TenantRecord, after?: Settings): Promise<Recipient[]> {
  const { key: tenant, settings } = record;
  const issuer = issuerOf(gateway.config, record);
  const issuerStays =
    after &&
    after.enterprise === settings.enterprise &&
    issuerOf(gateway.config, { key: tenant, settings: after }) === issuer;
  const leaving = (settings.oidc?.clients ?? []).flatMap(({ id, backChannelLogoutUri: uri }) =>
    uri && !(issuerStays && clientOf(after, id)?.backChannelLogoutUri) ? { id, uri, tenant, issuer } : [],
  );
  return Promise.all(leaving.map(async (one) => ({ ...one, route: await keepRoute(gateway, record, one.uri) })));
}

export class FormerClients {
  readonly #master: MasterCopy;
  readonly #queue: LogoutQueue;
  readonly #sessions: ClientSessions;

  constructor(master: MasterCopy, queue: LogoutQueue, sessions: ClientSessions) {
    this.#master = master;
    this.#queue = queue;
    this.#sessions = sessions;
  }

  /** By their names. */
  all(): Map<string, Recipient> {
    const rows = this.#master.store.read<{ name: string; recipient: string }>("SELECT * FROM former_clients");
    return new Map(rows.map(({ name, recipient }) => [name, JSON.parse(recipient)]));
  }

  find(name: string): Recipient | undefined {
    const [row] = this.#master.store.read<{ recipient: string }>("SELECT * FROM former_clients WHERE name = ?", name);
    return row && JSON.parse(row.recipient);
  }

  /** When the next one can be forgotten. */
  get dueAt(): number {
    const query = "SELECT min(keep_until) AS at FROM former_clients";
    return this.#master.store.read<{ at: number | null }>(query)[0]?.at ?? Infinity;
  }

  /** Queues logout tokens for all who have used these clients. Call it in the transaction of the change, before it. */
  add(leaving: Recipient[]): void {
    this.addWithoutForgetting(leaving);
    for (const { id } of leaving) this.#sessions.forgetClient(id);
  }

  /** For a change that has already happened. A client may know only the new issuer by now, so later removals still reach it. */
  addWithoutForgetting(leaving: Recipient[]): void {
    if (leaving.length === 0) return;
    // No client's ID has a space, so a later client with the same ID gets none of these tokens.
    const suffix = ` ${this.#master.nextSerial()}`;
    for (const { id } of leaving) this.#sessions.endClient(id, id + suffix);
    const waiting = leaving.filter(({ id }) => this.#queue.has(id + suffix));
    for (const one of waiting) {
      this.#master.store.write("INSERT INTO former_clients VALUES (?, ?, NULL)", one.id + suffix, JSON.stringify(one));
    }
    if (waiting.length > 0) this.#publish(this.#master.record.key);
  }

  /** Before the tenant is deleted, each gets a copy of its signing key, which stays sealed. */
  keepKeyOf(record: TenantRecord): void {
    if (!record.oidcKeys) return;
    const query = "UPDATE former_clients SET recipient = json_insert(recipient, '$.key', json(?)) RETURNING name";
    if (this.#master.store.write(query, JSON.stringify(signingOidcKey(record))).length > 0) this.#publish(record.key);
  }

  /** While MASTER_KEY is being changed, since a client can be down for longer than the old key is kept. */
  async reseal(vault: Keyring): Promise<void> {
    for (const [name, recipient] of this.all()) {
      const [was, is] = [JSON.stringify(recipient), JSON.stringify(await resealed(vault, recipient))];
      // A deletion may have added the tenant's key meanwhile. The next try then sees to it.
      const query = "UPDATE former_clients SET recipient = ? WHERE name = ? AND recipient = ?";
      if (is !== was) this.#master.store.write(query, is, name, was);
    }
  }

  /** Forgets those that have no token left, once the last one that they were sent has expired. */
  dropFinished(now: number): void {
    const { store } = this.#master;
    const [any] = this.all().values();
    if (!any) return;
    store.transaction(() => {
      store.write(
        `UPDATE former_clients SET keep_until = ?
         WHERE keep_until IS NULL AND NOT EXISTS (SELECT 1 FROM client_logouts WHERE client = name)`,
        now + LOGOUT_TOKEN_LIFETIME,
      );
      const dropped = store.write("DELETE FROM former_clients WHERE keep_until <= ? RETURNING name", now);
      if (dropped.length > 0) this.#publish(any.tenant);
    });
  }

  #publish(tenant: TenantKey): void {
    const all = [...this.all().values()];
    const keys = new Map<string, OidcKey>(all.flatMap(({ key }) => (key ? [[key.id, key]] : [])));
    const revision = this.#master.nextSerial();
    const published: FormerIssuers = {
      v: 1,
      revision,
      issuers: [...new Set(all.map(({ issuer }) => issuer))],
      keys: [...keys.values()].map(({ id, n, e }) => ({ id, n, e })),
    };
    const value = all.length > 0 ? published : null;
    this.#master.outbox.add(issuersKvKey(tenant), value);
    rememberIssuers(tenant, value, revision);
  }
}
