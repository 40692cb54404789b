/** The tokens' table in a Tenant object. */

import type { Tables } from "../../platform/storage.ts";
import { slicesOf } from "../../platform/turns.ts";
import type { Actor } from "../audit/event.ts";
import type { Token, TokenKind, TokenQuery } from "./token.ts";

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
