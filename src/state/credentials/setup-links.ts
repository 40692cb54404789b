/** A tenant's set-up links. As with a token, only a hash of the secret is stored. Each link has a draft of its own. */

import { randomHex } from "../../base/bytes.ts";
import { sha256Hex } from "../../base/hash.ts";
import { DAY, readableTime } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Actor } from "../audit/event.ts";
import type { MasterCopy } from "../tenants/master-copy.ts";
import { mintToken } from "./secrets.ts";
import type { TokenStore } from "./store.ts";

export const SETUP_LINKS_SCHEMA = `
  CREATE TABLE setup_links (
    id TEXT NOT NULL UNIQUE, hash TEXT NOT NULL UNIQUE, created_at INTEGER NOT NULL, expires_at INTEGER NOT NULL,
    finished INTEGER NOT NULL DEFAULT 0
  );`;

export interface SetupLink {
  id: string;
  state: "open" | "finished" | "expired";
  createdAt: number;
  expiresAt: number;
}

/** A link that has ended stays listed, so that it can still be revoked, until a new one needs its place. */
const MOST_LINKS = 100;

export class SetupLinks {
  readonly #master: MasterCopy;
  readonly #tokens: TokenStore;

  constructor(master: MasterCopy, tokens: TokenStore) {
    this.#master = master;
    this.#tokens = tokens;
  }

  create(days: number, actor: Actor): { link: SetupLink; secret: string } {
    const { store, record } = this.#master;
    const secret = mintToken(record, "setupLink");
    return store.transaction(() => {
      this.#makeRoom();
      const now = Date.now();
      const link = {
        id: randomHex(8),
        state: "open",
        createdAt: now,
        expiresAt: now + Math.round(days * DAY),
      } as const;
      store.write(
        "INSERT INTO setup_links VALUES (?, ?, ?, ?, FALSE)",
        link.id,
        sha256Hex(secret),
        now,
        link.expiresAt,
      );
      this.#note(link.id, "created", actor, `was made, and works until ${readableTime(link.expiresAt)}`);
      return { link, secret };
    });
  }

  /** Newest first. */
  list(): SetupLink[] {
    return this.#select("ORDER BY rowid DESC");
  }

  byHash(hash: string): SetupLink | null {
    return this.#select("WHERE hash = ?", hash)[0] ?? null;
  }

  isOpen(id: string | null): boolean {
    return this.#select("WHERE id = ?", id)[0]?.state === "open";
  }

  /** Both end the link and drop its draft. Revoking also revokes the SCIM tokens that it made. */
  end(id: string, how: "finished" | "revoked", actor: Actor): void {
    const { store, drafts } = this.#master;
    if (this.#select("WHERE id = ?", id).length === 0) {
      throw new Refusal("not_found", { problem: "There is no such set-up link." });
    }
    store.transaction(() => {
      drafts.discard(id);
      this.#note(id, how, actor, `was ${how}`);
      if (how === "finished") {
        store.write("UPDATE setup_links SET finished = TRUE WHERE id = ?", id);
      } else {
        this.#remove(id);
        this.#tokens.revokeMadeBy({ type: "setup_link", id }, actor);
      }
    });
  }

  clear(): void {
    this.#master.store.write("DELETE FROM setup_links");
  }

  #makeRoom(): void {
    const links = this.list();
    if (links.length < MOST_LINKS) return;
    const ended = links.findLast(({ state }) => state !== "open");
    if (!ended)
      throw new Refusal("conflict", {
        problem: `There are already ${MOST_LINKS} open set-up links. Revoke one first.`,
      });
    this.#remove(ended.id);
  }

  #remove(id: string): void {
    this.#master.store.write("DELETE FROM setup_links WHERE id = ?", id);
  }

  #select(clause: string, ...bindings: SqlStorageValue[]): SetupLink[] {
    return this.#master.store.read(
      `SELECT id, CASE WHEN finished THEN 'finished' WHEN expires_at <= ? THEN 'expired' ELSE 'open' END AS state,
         created_at AS createdAt, expires_at AS expiresAt FROM setup_links ${clause}`,
      Date.now(),
      ...bindings,
    );
  }

  #note(id: string, code: string, actor: Actor, what: string): void {
    this.#master.note({ type: "setup_link", code, actor, message: `The set-up link ${id} ${what}.` });
  }
}
