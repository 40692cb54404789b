/** A tenant's credentials of every kind. They lie beside the directory, so a personal token is always its member as they are now. */

import { randomHex } from "../../base/bytes.ts";
import { quote } from "../../base/diagnosis.ts";
import { sha256Hex } from "../../base/hash.ts";
import { DAY, MINUTE, readableTime } from "../../base/time.ts";
import { Refusal, refuseField } from "../../platform/refusal.ts";
import { IN_LIST, slicesOf } from "../../platform/storage.ts";
import { clientOf } from "../../policy/record.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import type { Actor } from "../audit/log.ts";
import type { Directory } from "../directory/directory.ts";
import { shutOutUnder } from "../directory/member.ts";
import type { MasterCopy } from "../tenants/master-copy.ts";
import {
  CREDENTIALS,
  type CredentialKind,
  expiryOf,
  type IssuedToken,
  kindsEndingWith,
  kindsWhere,
  openedBy,
  stateOf,
  TOKEN_KINDS,
  type Token,
  type TokenRequest,
} from "./kinds.ts";
import { mintToken } from "./secrets.ts";
import { judge, type TokenRef, type TokenVerdict } from "./verify.ts";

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

const LAST_USE_PRECISION = MINUTE;
/** An expired token stays listed this long, and its user is told that it expired. */
const KEPT_AFTER_EXPIRY = 30 * DAY;
const WARN_AHEAD = 14 * DAY;
const MOST_WARNINGS = 20;

/** With no kind, it means every kind of token, and no set-up link. */
interface TokenQuery {
  kind?: CredentialKind;
  id?: string;
  memberId?: string;
  clientId?: string;
  makerId?: string;
  after?: number;
  limit?: number;
}

export class TokenStore {
  readonly #master: MasterCopy;
  readonly #directory: Directory;

  constructor(master: MasterCopy, directory: Directory) {
    this.#master = master;
    this.#directory = directory;
  }

  /** Decides whether this credential is good now, and notes a token's use. Opening a set-up link changes nothing. */
  verify(ref: TokenRef): TokenVerdict {
    const token = this.find(ref);
    if (!token) return { reason: "revoked" };
    const verdict = judge(token, this.#master.record, this.#directory);
    const now = Date.now();
    if (!("reason" in verdict) && token.kind !== "setup" && now - (token.lastUsedAt ?? 0) >= LAST_USE_PRECISION) {
      this.#master.store.write("UPDATE tokens SET last_used_at = ? WHERE id = ?", now, token.id);
    }
    return verdict;
  }

  /** An access token stands for its grant. A shelved tenant keeps its tokens, but none is found. */
  find(ref: TokenRef): Token | undefined {
    if (!this.#master.store.get("record")) return undefined;
    const grant = "id = (SELECT grant_id FROM access_tokens WHERE hash = ? AND expires_at > ?)";
    const token =
      "id" in ref
        ? this.#where("id = ?", ref.id)[0]
        : (this.#where("hash = ?", ref.hash)[0] ?? this.#where(grant, ref.hash, Date.now())[0]);
    return token?.kind === ref.kind ? token : undefined;
  }

  /** Oldest first. */
  list({ kind, id, memberId, clientId, makerId, after, limit = -1 }: TokenQuery): Token[] {
    const filters = Object.entries({
      "id = ?": id,
      "member_id = ?": memberId,
      "body ->> 'clientId' = ?": clientId,
      "body ->> '$.createdBy.id' = ?": makerId,
      "number > ?": after,
    }).flatMap(([condition, value]) => (value === undefined ? [] : { condition, value }));
    const kinds = kind ? [kind] : TOKEN_KINDS;
    // The plus sign keeps SQLite off the index of kinds, where the member's is narrower or all kinds are wanted.
    const ofKind = `${kind && memberId === undefined ? "" : "+"}kind IN (${kinds.map(() => "?")})`;
    const where = [ofKind, ...filters.map(({ condition }) => condition)].join(" AND ");
    return this.#where(`${where} ORDER BY number LIMIT ?`, ...kinds, ...filters.map(({ value }) => value), limit);
  }

  /** Whether it is neither revoked, expired nor finished. */
  isLive(id: string | null): boolean {
    return this.#where("id = ?", id).some((token) => stateOf(token) === "open");
  }

  /** A link or an admin token can end after the edge has let its request in, as while it fetches metadata. */
  requireLive({ type, id }: Actor): void {
    if ((type !== "token" && type !== "setup_link") || this.isLive(id)) return;
    throw new Refusal("unauthenticated", { problem: `This ${type === "token" ? "token" : "set-up link"} has ended.` });
  }

  create(request: TokenRequest, actor: Actor): IssuedToken {
    this.requireLive(actor);
    const secret = mintToken(this.#master.record, request.kind);
    return { token: this.#master.store.transaction(() => this.add(request, actor, sha256Hex(secret))), secret };
  }

  /** For a caller that has made the secret, and is in a transaction. */
  add(request: TokenRequest, actor: Actor, hash: string, id: string = randomHex(8)): Token {
    const { store, record } = this.#master;
    const { kind, name } = request;
    const { apps, appIds, scopes, memberId, clientId, redirectUri, folder }: Partial<Token> = request;
    const createdAt = Date.now();
    const expiresAt = expiryOf(request, record.settings, createdAt);
    if ("memberId" in request) this.#requireLiveSession(request);
    const secretOf = kind === "client" ? this.#requireClient(request.clientId) : undefined;
    this.#makeRoom({ kind, memberId: memberId ?? undefined, clientId: secretOf });
    const opens = { apps: [...new Set(apps)], appIds, scopes: [...new Set(scopes)], clientId, redirectUri, folder };
    const body = JSON.stringify({ name, ...opens, createdBy: actor, createdAt });
    const insert = "INSERT INTO tokens (id, hash, kind, member_id, expires_at, body) VALUES (?, ?, ?, ?, ?, ?)";
    store.write(insert, id, hash, kind, memberId ?? null, expiresAt, body);
    const token = this.find({ kind, id }) as Token;
    const opened = [...openedBy(token), ...(secretOf ? [secretOf] : [])].join(", ");
    const purpose = kind === "setup" ? ", and works" : opened && ` for ${opened},`;
    const until = expiresAt === null ? "with no expiry" : `until ${readableTime(expiresAt)}`;
    const sent = redirectUri ? `, and sent to ${quote(redirectUri)}` : "";
    this.#note(token, "created", actor, `was made${purpose} ${until}${sent}`);
    return token;
  }

  amend({ id }: Token, fields: Partial<Pick<Token, "apps" | "folder" | "finished">>): void {
    this.#master.store.write("UPDATE tokens SET body = json_patch(body, ?) WHERE id = ?", JSON.stringify(fields), id);
  }

  /** `only` narrows what the actor may revoke. Any other is as if it did not exist. */
  revoke(id: string, actor: Actor, only: Pick<TokenQuery, "kind" | "memberId"> = {}): void {
    this.#end({ ...only, id }, actor, (token) => {
      this.erase(token, actor);
      this.revokeWith("maker", id, actor);
    });
  }

  /** A finished link stays listed, so that revoking it can still take the SCIM tokens that it made. */
  finishLink(id: string, actor: Actor): void {
    this.#end({ kind: "setup", id }, actor, (link) => {
      this.amend(link, { finished: true });
      this.#note(link, "finished", actor, "was finished");
    });
  }

  /** For a caller that is in a transaction, as are the next three. */
  erase(token: Token, actor: Actor, because = ""): void {
    this.#delete("id = ?", token.id);
    this.#note(token, "revoked", actor, `was revoked${because}`);
  }

  /** Revokes whatever ends with the member, the client or the maker that has this ID. */
  revokeWith(dependency: "member" | "client" | "maker", id: string, actor: Actor): void {
    const owned = { member: { memberId: id }, client: { clientId: id }, maker: { makerId: id } }[dependency];
    const because = `, along with ${dependency === "maker" ? "what made it" : `its ${dependency}`}`;
    for (const kind of kindsEndingWith(dependency)) {
      for (const token of this.list({ kind, ...owned })) this.erase(token, actor, because);
    }
  }

  /** What was given on the word of an IdP goes when it does. There can be many, so each kind has one event. */
  revokeWithIdp(actor: Actor): void {
    const query = "SELECT count(*) AS count FROM tokens WHERE kind = ? HAVING count > 0";
    for (const kind of kindsEndingWith("idp")) {
      for (const { count } of this.#master.store.read<{ count: number }>(query, kind)) {
        this.#delete("kind = ?", kind);
        const message = `The IdP changed, so every ${CREDENTIALS[kind].name} was revoked: ${count} in all.`;
        this.#master.note({ type: "token", code: "revoked", actor, message });
      }
    }
  }

  /** The gate refuses these apps to every earlier token. This keeps the operator's list and its warnings true. */
  dropApps(removed: string[], actor: Actor): void {
    if (removed.length === 0) return;
    for (const token of kindsEndingWith("apps").flatMap((kind) => this.list({ kind }))) {
      const apps = token.apps.filter((url) => !removed.includes(url));
      if (apps.length === 0) this.erase(token, actor, ", along with its last app");
      else if (apps.length < token.apps.length) this.amend(token, { apps });
    }
  }

  /** Those of these apps that an unexpired token names. */
  async appsInUse(among: string[]): Promise<string[]> {
    const { store } = this.#master;
    const query = `SELECT DISTINCT app.value AS url FROM tokens, json_each(body, '$.apps') app
      WHERE number BETWEEN ? AND ? AND +expires_at > ? AND app.value ${IN_LIST}`;
    const named = new Set<string>();
    for await (const slice of slicesOf(store, "tokens", 1000)) {
      for (const { url } of store.read<{ url: string }>(query, ...slice, Date.now(), JSON.stringify(among)))
        named.add(url);
      if (named.size === among.length) break;
    }
    return [...named];
  }

  /** Those that are still good come first, and the soonest of them first. An expired one warns until it is revoked or dropped. */
  warnings(now: number): Warning[] {
    const kinds = kindsWhere(({ warns }) => warns);
    const clause = `kind IN (${kinds.map(() => "?")}) AND +expires_at < ? ORDER BY expires_at <= ?, expires_at LIMIT ?`;
    return this.#where(clause, ...kinds, now + WARN_AHEAD, now, MOST_WARNINGS).map((token) => {
      const at = token.expiresAt as number;
      const [code, verb] = at <= now ? ["token_expired", "expired"] : ["token_expiring", "expires"];
      return {
        code,
        message: `${titleOf(token)} ${verb} at ${readableTime(at)}. Put a new one in its place, and revoke it.`,
      };
    });
  }

  /** A link that has ended stays listed, so that it can still be revoked, until a new one needs its place. */
  dropExpired(now: number): void {
    this.#delete("expires_at < ? AND kind != 'setup'", now - KEPT_AFTER_EXPIRY);
  }

  clear(): void {
    this.#delete("TRUE");
  }

  /** An admin token or a set-up link has a draft of its own, which goes with it. */
  #end(query: TokenQuery, actor: Actor, end: (token: Token) => void): void {
    this.requireLive(actor);
    const [token] = this.list(query);
    if (!token) {
      throw new Refusal("not_found", {
        problem: `There is no such ${query.kind === "setup" ? "set-up link" : "token"}.`,
      });
    }
    this.#master.store.transaction(() => {
      this.#master.drafts.discard(token.id);
      end(token);
    });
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

  /** At the limit, the oldest that has ended gives way. */
  #makeRoom(among: TokenQuery & { kind: CredentialKind }): void {
    const { most, name } = CREDENTIALS[among.kind];
    const held = this.list({ ...among, limit: most });
    if (held.length < most) return;
    const ended = held.find((token) => stateOf(token) !== "open");
    const problem = `There are already ${most} ${name}s, which is the limit. Revoke one first.`;
    if (!ended) throw new Refusal("conflict", { problem });
    this.#delete("id = ?", ended.id);
  }

  #note(token: Token, code: string, actor: Actor, what: string): void {
    const type = token.kind === "setup" ? "setup_link" : "token";
    this.#master.note({
      type,
      code,
      actor,
      message: `${titleOf(token)} ${what}.`,
      memberId: token.memberId ?? undefined,
    });
  }

  #where(clause: string, ...bindings: SqlStorageValue[]): Token[] {
    return this.#master.store
      .read<{ body: string }>(`SELECT ${COLUMNS} FROM tokens WHERE ${clause}`, ...bindings)
      .map(({ body, ...columns }) => ({ ...columns, ...(JSON.parse(body) as Token) }));
  }

  #delete(clause: string, ...bindings: SqlStorageValue[]): void {
    this.#master.store.write(`DELETE FROM tokens WHERE ${clause}`, ...bindings);
  }
}

function titleOf({ id, kind, name }: Token): string {
  return `The ${CREDENTIALS[kind].name} ${kind === "setup" ? id : `${quote(name)} (${id})`}`;
}
