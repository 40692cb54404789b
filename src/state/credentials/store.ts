/** A tenant's tokens of every kind. It lives beside the directory, so a personal token is always its member as they are now. */

import { randomHex } from "../../base/bytes.ts";
import { quote } from "../../base/diagnosis.ts";
import { sha256Hex } from "../../base/hash.ts";
import { DAY, MINUTE, readableTime } from "../../base/time.ts";
import { Refusal, refuseField } from "../../platform/refusal.ts";
import type { Tables } from "../../platform/storage.ts";
import { slicesOf } from "../../platform/turns.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import type { Actor } from "../audit/event.ts";
import type { Directory } from "../directory/directory.ts";
import { shutOutUnder } from "../directory/member.ts";
import type { MasterCopy } from "../tenants/master-copy.ts";
import { clientOf } from "../tenants/record.ts";
import { awaitsSignIn } from "../tenants/restored.ts";
import {
  expiryOf,
  type IssuedToken,
  KIND_NAMES,
  openedBy,
  type Token,
  type TokenKind,
  type TokenQuery,
  type TokenRef,
  type TokenRequest,
  type TokenVerdict,
} from "./kinds.ts";
import { mintToken } from "./secrets.ts";

/** For each member's personal tokens and grants, for each client's secrets, and for each other kind in a tenant. */
export const MOST_TOKENS: Record<TokenKind, number> = {
  personal: 50,
  service: 500,
  scim: 50,
  admin: 100,
  client: 2,
  oauth: 50,
};
export const MOST_FOR_A_MEMBER = MOST_TOKENS.personal + MOST_TOKENS.oauth;
const LAST_USE_PRECISION = MINUTE;
/** An expired token stays listed this long, and its user is told that it expired. */
const KEPT_AFTER_EXPIRY = 30 * DAY;
const WARN_AHEAD = 14 * DAY;
const MOST_WARNINGS = 20;

export class TokenStore {
  readonly #table: TokenTable;
  readonly #master: MasterCopy;
  readonly #directory: Directory;
  readonly #requireLive: (actor: Actor) => void;

  constructor(master: MasterCopy, directory: Directory, requireLive: (actor: Actor) => void) {
    this.#table = new TokenTable(master.store);
    this.#master = master;
    this.#directory = directory;
    this.#requireLive = requireLive;
  }

  create(request: TokenRequest, actor: Actor): IssuedToken {
    this.#requireLive(actor);
    const secret = mintToken(this.#master.record, request.kind);
    return { token: this.#master.store.transaction(() => this.add(request, actor, sha256Hex(secret))), secret };
  }

  /** For a caller that has made the secret, and is in a transaction. */
  add(request: TokenRequest, actor: Actor, hash: string, id: string = randomHex(8)): Token {
    const now = Date.now();
    const { kind, name } = request;
    const memberId = "memberId" in request ? request.memberId : null;
    const expiresAt = expiryOf(request, this.#master.record.settings, now);
    if ("memberId" in request) this.#requireLiveSession(request);
    const secretOf = kind === "client" ? this.#requireClient(request.clientId) : undefined;
    this.#makeRoom(kind, memberId, now, secretOf);
    const apps = "apps" in request ? [...new Set(request.apps)] : [];
    const scopes = kind === "admin" ? [...new Set(request.scopes)] : [];
    const appIds = "appIds" in request ? request.appIds : undefined;
    const client =
      kind === "oauth"
        ? { clientId: request.clientId, redirectUri: request.redirectUri, folder: request.folder }
        : { clientId: secretOf };
    const token = this.#table.add(
      { id, kind, name, apps, appIds, scopes, memberId, ...client, createdBy: actor, createdAt: now, expiresAt },
      hash,
    );
    const opens = [...openedBy(token), ...(secretOf ? [secretOf] : [])].join(", ");
    const until = expiresAt === null ? "with no expiry" : `until ${readableTime(expiresAt)}`;
    const sent = token.redirectUri ? `, and sent to ${quote(token.redirectUri)}` : "";
    this.#note(token, "created", actor, `was made${opens && ` for ${opens},`} ${until}${sent}`);
    return token;
  }

  list(query: TokenQuery): Token[] {
    return this.#table.list(query);
  }

  /** Whether it is neither revoked nor expired. */
  isLive(id: string | null): boolean {
    const token = id === null ? null : this.#table.byId(id);
    return token ? (token.expiresAt ?? Number.POSITIVE_INFINITY) > Date.now() : false;
  }

  /** Decides whether this token is good now, and notes its use. */
  check(ref: TokenRef): TokenVerdict {
    const now = Date.now();
    const token = "hash" in ref ? this.#table.byHash(ref.hash) : this.#table.byId(ref.id);
    if (!token) return { reason: "revoked" };
    const verdict = this.#judge(token, now);
    if (!("reason" in verdict) && now - (token.lastUsedAt ?? 0) >= LAST_USE_PRECISION)
      this.#table.setLastUse(token, now);
    return verdict;
  }

  /** `only` narrows what the actor may revoke. Any other token is as if it did not exist. */
  revoke(id: string, actor: Actor, only: Pick<TokenQuery, "kind" | "memberId"> = {}): void {
    this.#requireLive(actor);
    const token = this.#table.byId(id);
    if (!token || (only.kind && only.kind !== token.kind) || (only.memberId && only.memberId !== token.memberId)) {
      throw new Refusal("not_found", { problem: "There is no such token." });
    }
    this.#master.store.transaction(() => {
      this.erase(token, actor);
      if (token.kind === "admin") this.revokeMadeBy({ type: "token", id }, actor);
    });
  }

  /** For a caller that is in a transaction. */
  erase(token: Token, actor: Actor, because = ""): void {
    this.#table.remove(token);
    this.#note(token, "revoked", actor, `was revoked${because}`);
  }

  /** Revokes the SCIM tokens that a set-up link or an admin token made. */
  revokeMadeBy(maker: Actor, actor: Actor): void {
    for (const token of this.#table.madeBy("scim", maker)) this.erase(token, actor, ", along with what made it");
  }

  revokeMembers(memberId: string, actor: Actor): void {
    for (const token of this.#table.list({ memberId, limit: MOST_FOR_A_MEMBER })) {
      this.erase(token, actor, ", along with its member");
    }
  }

  revokeSecretsOf(clientId: string, actor: Actor): void {
    for (const token of this.#table.secretsOf(clientId)) this.erase(token, actor, ", along with its client");
  }

  /** Personal tokens, grants and SCIM tokens were given on the word of an IdP, so they go when it does. */
  revokeForNewIdp(actor: Actor): void {
    for (const kind of ["personal", "oauth", "scim"] as const) {
      const count = this.#table.removeAll(kind);
      const message = `The IdP changed, so every ${KIND_NAMES[kind]} was revoked: ${count} in all.`;
      if (count > 0) this.#master.note({ type: "token", code: "revoked", actor, message });
    }
  }

  appsInUse(among: string[]): Promise<string[]> {
    return this.#table.namedAmong(among, Date.now());
  }

  /** The gate refuses these apps to every earlier token. This keeps the operator's list and its warnings true. */
  dropApps(removed: string[], actor: Actor): void {
    if (removed.length === 0) return;
    for (const token of this.#table.list({ kind: "service", limit: MOST_TOKENS.service })) {
      const left = token.apps.filter((url) => !removed.includes(url));
      if (left.length === 0) this.erase(token, actor, ", along with its last app");
      else if (left.length < token.apps.length) this.#table.setApps(token, left);
    }
  }

  /** For the tokens that operators look after. An expired one warns until it is revoked or dropped. */
  warnings(now: number): Warning[] {
    return this.#table.expiringBefore(now + WARN_AHEAD, MOST_WARNINGS).map(({ id, kind, name, expiresAt }) => {
      const [code, verb] = expiresAt <= now ? ["token_expired", "expired"] : ["token_expiring", "expires"];
      const message = `The ${KIND_NAMES[kind]} ${quote(name)} (${id}) ${verb} at ${readableTime(expiresAt)}. Put a new one in its place, and revoke it.`;
      return { code, message };
    });
  }

  dropExpired(now: number): void {
    this.#table.removeExpiredBefore(now - KEPT_AFTER_EXPIRY);
  }

  clear(): void {
    this.#table.clear();
  }

  #judge(token: Token, now: number): TokenVerdict {
    const validUntil = token.expiresAt ?? Number.POSITIVE_INFINITY;
    if (validUntil <= now) return { reason: "expired", token };
    if (token.kind === "scim" || token.kind === "admin" || token.kind === "client")
      return { token, holder: null, validUntil };
    const { tokens } = this.#master.record.settings;
    if (!tokens) return { reason: "off" };
    if (token.kind === "service") return { token, holder: null, validUntil };

    const member = this.#directory.byId(token.memberId as string);
    if (!member) return { reason: "revoked" };
    const refusal = shutOutUnder(this.#master.record.settings, member);
    if (refusal) return { reason: "shut_out", token, code: refusal.code };
    if (awaitsSignIn(this.#master.record, member)) return { reason: "sign_in_due", token, code: "restored" };
    const signInBy = member.lastSignInAt + tokens.maxDaysSinceSignIn * DAY;
    // A SCIM rename can leave a member with no NameID, and a token would then have no subject.
    if (signInBy <= now || !member.nameId) return { reason: "sign_in_due", token };
    const holder = { ...this.#directory.stateOf(member, 0), nameId: member.nameId };
    return { token, holder, validUntil: Math.min(validUntil, signInBy) };
  }

  /** An edge remembers a session for some seconds after its revocation. A token must not be made in those. */
  #requireLiveSession(request: { memberId: string; sessionSerial: number }): void {
    const member = this.#directory.byId(request.memberId);
    if (!member || request.sessionSerial <= Math.max(member.revokedAt, this.#master.record.revokedThrough)) {
      throw new Refusal("unauthenticated", { problem: "The session has been revoked." });
    }
    const refusal = shutOutUnder(this.#master.record.settings, member);
    if (refusal) throw refusal;
  }

  #requireClient(id: string): string {
    if (clientOf(this.#master.record.settings, id)) return id;
    throw refuseField("invalid_request", "clientId", `${quote(id)} is not among this tenant's oidc.clients.`);
  }

  #makeRoom(kind: TokenKind, memberId: string | null, now: number, clientId?: string): void {
    const held = clientId
      ? this.#table.secretsOf(clientId)
      : this.#table.list({ kind, memberId: memberId ?? undefined, limit: MOST_TOKENS[kind] });
    if (held.length < MOST_TOKENS[kind]) return;
    const expired = held.find(({ expiresAt }) => expiresAt !== null && expiresAt <= now);
    if (!expired) {
      const problem = `There are already ${MOST_TOKENS[kind]} ${KIND_NAMES[kind]}s, which is the limit. Revoke one first.`;
      throw new Refusal("conflict", { problem });
    }
    this.#table.remove(expired);
  }

  #note({ id, kind, name, memberId }: Token, code: string, actor: Actor, what: string): void {
    const message = `The ${KIND_NAMES[kind]} ${quote(name)} (${id}) ${what}.`;
    this.#master.note({ type: "token", code, actor, message, memberId: memberId ?? undefined });
  }
}

/** The tokens' table in a Tenant object. */

/** Erasing a member erases their tokens. */
export const TOKENS_SCHEMA = `
  CREATE TABLE tokens (
    number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, hash TEXT NOT NULL UNIQUE, kind TEXT NOT NULL,
    member_id TEXT REFERENCES members (id) ON DELETE CASCADE, expires_at INTEGER, last_used_at INTEGER,
    body TEXT NOT NULL
  );
  CREATE INDEX tokens_by_kind ON tokens (kind);
  CREATE INDEX tokens_by_member ON tokens (member_id);
  CREATE INDEX tokens_by_expiry ON tokens (expires_at);`;

const COLUMNS = "number, id, kind, member_id AS memberId, expires_at AS expiresAt, last_used_at AS lastUsedAt, body";

type InBody = "name" | "apps" | "appIds" | "scopes" | "clientId" | "redirectUri" | "folder" | "createdBy" | "createdAt";
type Row = Omit<Token, InBody> & { body: string };

export class TokenTable {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  add(token: Omit<Token, "number" | "lastUsedAt">, hash: string): Token {
    const { id, kind, memberId, expiresAt, ...body } = token;
    const insert = "INSERT INTO tokens (id, hash, kind, member_id, expires_at, body) VALUES (?, ?, ?, ?, ?, ?)";
    this.#tables.write(insert, id, hash, kind, memberId, expiresAt, JSON.stringify(body));
    return this.byId(id) as Token;
  }

  byId(id: string): Token | undefined {
    return this.#where("id = ?", id)[0];
  }

  /** An access token stands for its grant. */
  byHash(hash: string): Token | undefined {
    const grant = "id = (SELECT grant_id FROM access_tokens WHERE hash = ? AND expires_at > ?)";
    return this.#where("hash = ?", hash)[0] ?? this.#where(grant, hash, Date.now())[0];
  }

  /** Oldest first. */
  list({ kind, memberId, after = 0, limit }: TokenQuery): Token[] {
    // The plus sign keeps SQLite to the member's index, which is the narrower.
    const byKind = memberId === undefined ? "kind = ?" : "+kind = ?";
    const filters = Object.entries({ "number > ?": after, [byKind]: kind, "member_id = ?": memberId }).filter(
      ([, value]) => value !== undefined,
    );
    const where = filters.map(([condition]) => condition).join(" AND ");
    return this.#where(`${where} ORDER BY number LIMIT ?`, ...filters.map(([, value]) => value ?? null), limit);
  }

  secretsOf(clientId: string): Token[] {
    return this.#where("kind = 'client' AND body ->> 'clientId' = ? ORDER BY number", clientId);
  }

  madeBy(kind: TokenKind, { type, id }: Actor): Token[] {
    return this.#where(
      "kind = ? AND body ->> '$.createdBy.type' = ? AND body ->> '$.createdBy.id' = ?",
      kind,
      type,
      id,
    );
  }

  /** Of the kinds that operators look after. Those that are still good come first, and the soonest of them first. */
  expiringBefore(time: number, limit: number): (Token & { expiresAt: number })[] {
    const clause =
      "kind IN ('service', 'scim', 'admin', 'client') AND +expires_at < ? ORDER BY expires_at <= ?, expires_at LIMIT ?";
    return this.#where(clause, time, Date.now(), limit) as (Token & { expiresAt: number })[];
  }

  /** Those of these apps that an unexpired token names. */
  async namedAmong(apps: string[], now: number): Promise<string[]> {
    const query = `SELECT DISTINCT app.value AS url FROM tokens, json_each(body, '$.apps') app
      WHERE number BETWEEN ? AND ? AND +expires_at > ? AND app.value IN (SELECT value FROM json_each(?))`;
    const named = new Set<string>();
    for await (const slice of slicesOf(this.#tables, "tokens", 1000)) {
      for (const { url } of this.#tables.read<{ url: string }>(query, ...slice, now, JSON.stringify(apps)))
        named.add(url);
      if (named.size === apps.length) break;
    }
    return [...named];
  }

  setApps({ number }: Token, apps: string[]): void {
    const update = "UPDATE tokens SET body = json_set(body, '$.apps', json(?)) WHERE number = ?";
    this.#tables.write(update, JSON.stringify(apps), number);
  }

  setFolder({ number }: Token, folder: string): void {
    this.#tables.write("UPDATE tokens SET body = json_set(body, '$.folder', ?) WHERE number = ?", folder, number);
  }

  setLastUse({ number }: Token, at: number): void {
    this.#tables.write("UPDATE tokens SET last_used_at = ? WHERE number = ?", at, number);
  }

  remove({ number }: Token): void {
    this.#tables.write("DELETE FROM tokens WHERE number = ?", number);
  }

  /** Returns how many there were. */
  removeAll(kind: TokenKind): number {
    const [row] = this.#tables.read<{ count: number }>("SELECT count(*) AS count FROM tokens WHERE kind = ?", kind);
    this.#tables.write("DELETE FROM tokens WHERE kind = ?", kind);
    return row?.count ?? 0;
  }

  removeExpiredBefore(time: number): void {
    this.#tables.write("DELETE FROM tokens WHERE expires_at < ?", time);
  }

  clear(): void {
    this.#tables.write("DELETE FROM tokens");
  }

  #where(clause: string, ...bindings: SqlStorageValue[]): Token[] {
    return this.#tables
      .read<Row>(`SELECT ${COLUMNS} FROM tokens WHERE ${clause}`, ...bindings)
      .map(({ body, ...columns }) => ({ ...columns, ...(JSON.parse(body) as Pick<Token, InBody>) }));
  }
}
