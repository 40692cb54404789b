/**
 * OAuth grants. Each is a row among the tenant's tokens, and is paused and ends as a personal token does. This adds what a
 * personal token lacks: access tokens that stand for it for an hour, and a refresh token that rotates.
 */

import { LRUCache } from "lru-cache";
import { randomHex } from "../../base/bytes.ts";
import { sha256Hex } from "../../base/hash.ts";
import { SECOND } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { OAuthSettings } from "../../policy/record.ts";
import { type Actor, memberActor, SYSTEM } from "../audit/log.ts";
import type { MasterCopy } from "../tenants/master-copy.ts";
import { type AppIdentity, isMadeFor, pauseOf, type Resource, settledFolder } from "./apps.ts";
import { CREDENTIALS, type Token, type TokenRequest } from "./kinds.ts";
import {
  ACCESS_SECONDS,
  expiryOfAccess,
  familyHashOf,
  kindOfToken,
  mintAccessToken,
  mintRefreshToken,
  successorOf,
} from "./secrets.ts";
import type { TokenStore } from "./store.ts";
import { describeFault } from "./verify.ts";

/** A grant's own row in `tokens` has the hash of its refresh tokens' family. */
export const GRANTS_SCHEMA = `
  CREATE TABLE refresh_tokens (
    grant_id TEXT PRIMARY KEY REFERENCES tokens (id) ON DELETE CASCADE, hash TEXT NOT NULL, rotation_key TEXT NOT NULL
  ) WITHOUT ROWID;
  CREATE TABLE access_tokens (
    hash TEXT NOT NULL UNIQUE, grant_id TEXT NOT NULL REFERENCES tokens (id) ON DELETE CASCADE, expires_at INTEGER NOT NULL
  );
  CREATE INDEX access_tokens_by_grant ON access_tokens (grant_id);`;

/** One person may well use one client on several computers. */
const MOST_FOR_ONE_CLIENT = 10;
const MOST_ACCESS_TOKENS = 100;
const REPLAYED = ", because its code was used twice";

/** The ID is chosen at consent, so that a replay of the code can name what the code gave. */
export type GrantRequest = TokenRequest & { kind: "oauth"; id: string };

/** A token, and who shows it where. Both must be the grant's own. */
export interface Presentation {
  secret: string;
  clientId: string;
  app: AppIdentity;
}

export interface Refresh extends Presentation {
  /** The app's setting, which may be another tenant's. */
  oauth: OAuthSettings;
  resource: Resource | undefined;
}

export interface GrantSecrets {
  accessToken: string;
  expiresInSeconds: number;
  refreshToken: string;
}

export class Grants {
  readonly #master: MasterCopy;
  readonly #tokens: TokenStore;
  /** A code's replay can overtake its first use on the way here, by a moment. */
  readonly #replayedEarly = new LRUCache<string, true>({ max: 1000 });

  constructor(master: MasterCopy, tokens: TokenStore) {
    this.#master = master;
    this.#tokens = tokens;
  }

  create(request: GrantRequest): GrantSecrets {
    const { store, record } = this.#master;
    const refreshToken = mintRefreshToken(record);
    return store.transaction(() => {
      this.#makeRoom(request);
      const grant = this.#tokens.add(request, memberActor(request.memberId), familyHashOf(refreshToken), request.id);
      store.write("INSERT INTO refresh_tokens VALUES (?, ?, ?)", grant.id, sha256Hex(refreshToken), randomHex(32));
      const secrets = this.#handOver(grant, refreshToken);
      if (this.#replayedEarly.get(grant.id)) this.#tokens.erase(grant, SYSTEM, REPLAYED);
      return secrets;
    });
  }

  /** RFC 6749, section 4.1.2. */
  revokeReplayed(id: string): void {
    const grant = this.#tokens.find({ kind: "oauth", id });
    if (grant) this.#revoke(grant, SYSTEM, REPLAYED);
    else this.#replayedEarly.set(id, true);
  }

  /**
   * RFC 9700, section 4.14.2. The processes of one client race, so the token that was last exchanged gives the same
   * successor again. An older one means that two parties hold the grant, and we cannot tell which is the thief.
   */
  refresh(presented: Refresh): GrantSecrets {
    const { grant, hash: current, rotation_key: key } = this.#refreshRowOf(presented);
    const successor = successorOf(this.#master.record, key, presented.secret);
    const [hash, nextHash] = [sha256Hex(presented.secret), sha256Hex(successor)];
    if (current !== hash && current !== nextHash) {
      this.#revoke(grant, SYSTEM, ", because a refresh token that had been replaced was used again");
      throw invalidGrant("This refresh token was replaced earlier, so its grant has been revoked.", grant);
    }
    const pause = pauseOf(presented.oauth, grant.redirectUri);
    if (pause) throw new Refusal("invalid_grant", pause, { memberId: grant.memberId ?? undefined });
    const folder = settledFolder(grant.folder, presented.resource);
    const verdict = this.#tokens.verify({ kind: "oauth", id: grant.id });
    if ("reason" in verdict) throw invalidGrant(describeFault("oauth", verdict), grant);
    const { store } = this.#master;
    return store.transaction(() => {
      if (folder && !grant.folder) this.#tokens.amend(grant, { folder });
      if (current === hash) store.write("UPDATE refresh_tokens SET hash = ? WHERE grant_id = ?", nextHash, grant.id);
      return this.#handOver(grant, successor);
    });
  }

  /** RFC 7009, section 2.1. Either kind of token ends the whole grant, and one that is unknown is no error. */
  giveUp(presented: Presentation): void {
    const { secret } = presented;
    const hash = (kindOfToken(secret) === "oauth" ? sha256Hex : familyHashOf)(secret);
    const grant = this.#tokens.find({ kind: "oauth", hash });
    if (!grant) return;
    requireHolder(grant, presented);
    this.#revoke(grant, memberActor(grant.memberId as string), " by its client");
  }

  #refreshRowOf(presented: Presentation): { grant: Token; hash: string; rotation_key: string } {
    const grant = this.#tokens.find({ kind: "oauth", hash: familyHashOf(presented.secret) });
    const query = "SELECT hash, rotation_key FROM refresh_tokens WHERE grant_id = ?";
    const [row] = grant ? this.#master.store.read<{ hash: string; rotation_key: string }>(query, grant.id) : [];
    if (!grant || !row) throw invalidGrant(describeFault("oauth", { reason: "revoked" }));
    requireHolder(grant, presented);
    return { grant, ...row };
  }

  /** Earlier access tokens keep their hour, as another of the client's processes may be using one. */
  #handOver({ id, expiresAt }: Token, refreshToken: string): GrantSecrets {
    const { store, record } = this.#master;
    const now = Date.now();
    const accessToken = mintAccessToken(record, now);
    store.write("INSERT INTO access_tokens VALUES (?, ?, ?)", sha256Hex(accessToken), id, expiryOfAccess(accessToken));
    const live = "SELECT rowid FROM access_tokens WHERE grant_id = ?1 AND expires_at > ?2 ORDER BY rowid DESC LIMIT ?3";
    store.write(
      `DELETE FROM access_tokens WHERE grant_id = ?1 AND rowid NOT IN (${live})`,
      id,
      now,
      MOST_ACCESS_TOKENS,
    );
    const expiresInSeconds = Math.min(ACCESS_SECONDS, Math.ceil(((expiresAt as number) - now) / SECOND));
    return { accessToken, expiresInSeconds, refreshToken };
  }

  /**
   * Clients forget their grants without revoking them, so at either limit an idle one gives way. A client that
   * registers anew has a new ID, and is known by its name.
   */
  #makeRoom({ memberId, name, apps }: GrantRequest): void {
    const now = Date.now();
    const activeAt = (grant: Token): number =>
      (grant.expiresAt as number) <= now ? 0 : (grant.lastUsedAt ?? grant.createdAt);
    const held = this.#tokens.list({ kind: "oauth", memberId }).sort((one, other) => activeAt(one) - activeAt(other));
    const alike = held.filter((grant) => grant.name === name && grant.apps[0] === apps[0]);
    const idlest = alike.length >= MOST_FOR_ONE_CLIENT ? alike[0] : held.length >= CREDENTIALS.oauth.most && held[0];
    if (idlest) this.#tokens.erase(idlest, SYSTEM, ", to make room for a new one");
  }

  #revoke(grant: Token, actor: Actor, because: string): void {
    this.#master.store.transaction(() => this.#tokens.erase(grant, actor, because));
  }
}

function requireHolder(grant: Token, { clientId, app }: Presentation): void {
  if (grant.clientId === clientId && isMadeFor(grant, app)) return;
  throw invalidGrant("This token was issued to another client, or for another app.", grant);
}

function invalidGrant(problem: string, grant?: Token): Refusal {
  const fix = "Connect the client again.";
  return new Refusal("invalid_grant", { problem, fix }, { memberId: grant?.memberId ?? undefined });
}
