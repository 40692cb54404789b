/**
 * Where members may be signed in at OpenID Connect clients. A client's own session can outlast ours, so whatever ends a
 * member's sessions queues logout tokens from here, in the same transaction.
 */
import { DAY } from "../../base/time.ts";
import { IN_LIST, type Tables } from "../../platform/storage.ts";
import { isAllowed, listsOf } from "../../policy/allow.ts";
import { clientOf, type OidcClient, type Settings } from "../../policy/record.ts";
import type { Directory } from "../directory/directory.ts";
import { groupKeyOf } from "../directory/scim-access.ts";
import { inBatches } from "../directory/scim-groups.ts";
import type { LogoutQueue } from "./logout-queue.ts";

export const CLIENT_SESSIONS_SCHEMA = `
  CREATE TABLE client_users (
    member_id TEXT NOT NULL REFERENCES members (id) ON DELETE CASCADE, client TEXT NOT NULL, used_at INTEGER NOT NULL,
    PRIMARY KEY (member_id, client)
  ) WITHOUT ROWID;
  CREATE TABLE client_sessions (
    sid TEXT NOT NULL, client TEXT NOT NULL, member_id TEXT NOT NULL REFERENCES members (id) ON DELETE CASCADE,
    object TEXT NOT NULL, serial INTEGER NOT NULL, browser TEXT NOT NULL, session_index TEXT, expires_at INTEGER NOT NULL,
    PRIMARY KEY (sid, client)
  ) WITHOUT ROWID;
  CREATE INDEX client_sessions_by_member ON client_sessions (member_id);
  CREATE INDEX client_sessions_by_object ON client_sessions (object);
  CREATE INDEX client_sessions_by_browser ON client_sessions (browser);`;

const USE_MEMORY = 90 * DAY;
/** How long after one of our sessions has expired its `sid` is still sent. */
const SESSION_MEMORY = 7 * DAY;

/** One of our sessions, for which a client is getting an ID token. */
export interface ClientSession {
  client: string;
  memberId: string;
  object: string;
  sid: string;
  serial: number;
  browser: string;
  sessionIndex: string | null;
  expiresAt: number;
}

/** Sessions that have ended, named as the Member object was told of them. No `sessionIndexes` means all. */
export type EndedSessions =
  | { sid: string; memberId: string }
  | { browser: string }
  | { object: string; through: number }
  | { objects: string[]; sessionIndexes: string[] };

export class ClientSessions {
  readonly #tables: Tables;
  readonly #queue: LogoutQueue;
  readonly #settings: () => Settings | undefined;

  /** `settings` gives the live ones. */
  constructor(tables: Tables, queue: LogoutQueue, settings: () => Settings | undefined) {
    this.#tables = tables;
    this.#queue = queue;
    this.#settings = settings;
  }

  add({ client, memberId, object, sid, serial, browser, sessionIndex, expiresAt }: ClientSession): void {
    this.#tables.write("INSERT OR REPLACE INTO client_users VALUES (?, ?, ?)", memberId, client, Date.now());
    const values = [sid, client, memberId, object, serial, browser, sessionIndex, expiresAt];
    this.#tables.write("INSERT OR IGNORE INTO client_sessions VALUES (?, ?, ?, ?, ?, ?, ?, ?)", ...values);
  }

  endSessions(ended: EndedSessions): void {
    if ("sid" in ended) this.#end("sid = ? AND member_id = ?", ended.sid, ended.memberId);
    else if ("browser" in ended) this.#end("browser = ?", ended.browser);
    else if ("through" in ended) this.#end("object = ? AND serial <= ?", ended.object, ended.through);
    else {
      const indexed = ended.sessionIndexes.length > 0 ? `session_index ${IN_LIST}` : "? = '[]'";
      const lists = [ended.objects, ended.sessionIndexes].map((list) => JSON.stringify(list));
      this.#end(`object ${IN_LIST} AND ${indexed}`, ...lists);
    }
  }

  endMember(id: string): void {
    this.#endMembers("member_id = ?", id);
  }

  /** `numbers` is a SELECT of member numbers. With none, it is every member. */
  endMany(numbers?: string): void {
    this.#endMembers(numbers ? `member_id IN (SELECT id FROM members WHERE number IN (${numbers}))` : "TRUE");
  }

  /** For members whom the client no longer admits. It is told once: they have not used it from then on. */
  endAtClient(client: string, memberIds: string[]): void {
    const uses = [`member_id ${IN_LIST} AND +client = ?`, JSON.stringify(memberIds), client] as const;
    this.#queueUses(client, ...uses);
    this.#forgetUses(...uses);
  }

  /** For a client that is going away. Its tokens, and any that were waiting, are queued under `name`. */
  endClient(id: string, name: string): void {
    this.#queue.rename(id, name);
    this.#queueUses(name, "client = ?", id);
  }

  /** Where the browser that had this session has had any that a client knows of. It is empty once they have been told. */
  ofSameBrowser(sid: string, memberId: string): Pick<ClientSession, "browser" | "object">[] {
    const query = `SELECT DISTINCT browser, object FROM client_sessions
      WHERE browser = (SELECT browser FROM client_sessions WHERE sid = ? AND member_id = ?)`;
    return this.#tables.read(query, sid, memberId);
  }

  forgetClient(id: string): void {
    this.#forgetUses("client = ?", id);
    this.#queue.forgetClient(id);
  }

  dropExpired(now: number): void {
    this.#tables.write("DELETE FROM client_users WHERE used_at < ?", now - USE_MEMORY);
    this.#tables.write("DELETE FROM client_sessions WHERE expires_at < ?", now - SESSION_MEMORY);
  }

  /**
   * One token by `sub` is all that the specification needs. But some clients, mod_auth_openidc among them, find a
   * session only by `sid` once its ID token has had one, so one follows for each session too.
   */
  #endMembers(condition: string, ...bindings: SqlStorageValue[]): void {
    const used = `SELECT client, member_id, '' AS sid FROM client_users WHERE used_at >= ? AND ${condition}`;
    this.#queue.add(this.#listening(), used, Date.now() - USE_MEMORY, ...bindings);
    this.#end(condition, ...bindings);
  }

  #end(condition: string, ...bindings: SqlStorageValue[]): void {
    if (!this.#settings()?.oidc) return;
    const sessions = `SELECT client, member_id, sid FROM client_sessions WHERE ${condition}`;
    this.#queue.add(this.#listening(), sessions, ...bindings);
    this.#tables.write(`DELETE FROM client_sessions WHERE ${condition}`, ...bindings);
  }

  /** As `#endMembers`, for one client, which the queue knows as `name`. */
  #queueUses(name: string, condition: string, ...bindings: SqlStorageValue[]): void {
    for (const from of ["'' AS sid FROM client_users", "sid FROM client_sessions"]) {
      const rows = `SELECT ? AS client, member_id, sid FROM (SELECT member_id, ${from} WHERE ${condition})`;
      this.#queue.add([name], rows, name, ...bindings);
    }
  }

  #forgetUses(condition: string, ...bindings: SqlStorageValue[]): void {
    for (const table of ["client_users", "client_sessions"]) {
      this.#tables.write(`DELETE FROM ${table} WHERE ${condition}`, ...bindings);
    }
  }

  #listening(): string[] {
    return (this.#settings()?.oidc?.clients ?? []).flatMap((client) => (client.backChannelLogoutUri ? client.id : []));
  }
}

// The members whom a client's `allow` may have stopped admitting. A change can concern all of them, so it only lists them
// here. The alarm then judges a batch at a time, and queues logout tokens for those who are no longer admitted.

/** It begins with all who have used a client, as none of them has been judged since. */
export const CLIENT_REVIEWS_SCHEMA = `
  CREATE TABLE client_reviews (member INTEGER PRIMARY KEY REFERENCES members ON DELETE CASCADE);
  INSERT INTO client_reviews SELECT number FROM members WHERE id IN (SELECT member_id FROM client_users);`;

const BATCH = 200;

export class ClientReviews {
  readonly #tables: Tables;
  readonly #sessions: ClientSessions;

  constructor(tables: Tables, sessions: ClientSessions) {
    this.#tables = tables;
    this.#sessions = sessions;
  }

  get isEmpty(): boolean {
    return this.#tables.read("SELECT 1 FROM client_reviews LIMIT 1").length === 0;
  }

  /** For a member who may have lost a group or an address. */
  addMember(number: number): void {
    this.#add("number = ?", "TRUE", number);
  }

  /** The same, for the members of the SCIM users with these numbers. */
  addUsers(users: readonly number[]): void {
    const members = `number IN (SELECT member FROM scim_users u WHERE u.number ${IN_LIST})`;
    inBatches(users, (list) => this.#add(members, "TRUE", list));
  }

  /** For a change of settings. It lists those who have used a client that may now admit fewer. */
  addFor(before: Settings, after: Settings): void {
    const regroups = groupKeyOf(before) !== groupKeyOf(after);
    const ids = selective(after)
      .filter((client) => regroups || mayAdmitFewer(clientOf(before, client.id), client))
      .map(({ id }) => id);
    if (ids.length > 0) this.#add("TRUE", `+client ${IN_LIST}`, JSON.stringify(ids));
  }

  clear(): void {
    this.#tables.write("DELETE FROM client_reviews");
  }

  /** Judges the next batch. Call it in a transaction. */
  reviewSome(directory: Directory, settings: Settings): void {
    const batch = this.#tables.write<{ id: string }>(
      `DELETE FROM client_reviews WHERE member IN (SELECT member FROM client_reviews LIMIT ${BATCH})
       RETURNING (SELECT id FROM members WHERE number = member) AS id`,
    );
    const key = groupKeyOf(settings);
    const profiles = batch
      .flatMap(({ id }) => directory.byId(id) ?? [])
      .map((member) => ({ ...directory.profileOf(member, key), id: member.id }));
    for (const { id: client, allow } of selective(settings)) {
      const refused = profiles.filter((profile) => !isAllowed(allow, profile)).map(({ id }) => id);
      if (refused.length > 0) this.#sessions.endAtClient(client, refused);
    }
  }

  #add(members: string, uses: string, binding: SqlStorageValue): unknown[] {
    return this.#tables.write(
      `INSERT OR IGNORE INTO client_reviews SELECT number FROM members
       WHERE ${members} AND EXISTS (SELECT 1 FROM client_users WHERE member_id = id AND ${uses})`,
      binding,
    );
  }
}

/** The clients that take logout tokens and do not admit everyone. */
function selective({ oidc }: Settings): OidcClient[] {
  return (oidc?.clients ?? []).filter(({ allow, backChannelLogoutUri }) => backChannelLogoutUri && listsOf(allow));
}

/** A client that took no logout tokens has been told of nobody so far. */
function mayAdmitFewer(before: OidcClient | undefined, after: OidcClient): boolean {
  const [was, is] = [listsOf(before?.allow), listsOf(after.allow)];
  if (!was || !before?.backChannelLogoutUri) return true;
  return (["groups", "emails", "emailDomains"] as const).some((list) => {
    const kept = new Set(is?.[list]);
    return was[list]?.some((value) => !kept.has(value));
  });
}
