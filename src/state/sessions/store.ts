/** A Member object, which stores the sessions of one identity, the messages that it has used, and its logouts. */
import { DurableObject } from "cloudflare:workers";
import { MINUTE } from "../../base/time.ts";
import { IN_LIST, Store } from "../../platform/storage.ts";
import type { MemberState } from "../directory/member.ts";
import type { LiveSession, MemberSnapshot, Session } from "./session.ts";

/** An assertion or a LogoutRequest, and how long it must be remembered. */
export interface Message {
  id: string;
  keepUntil: number;
}

const MIGRATIONS = [
  `CREATE TABLE sessions (
     id TEXT PRIMARY KEY, serial INTEGER NOT NULL, browser TEXT NOT NULL, session_index TEXT,
     created_at INTEGER NOT NULL, expires_at INTEGER NOT NULL, address TEXT, user_agent TEXT
   ) WITHOUT ROWID;
   CREATE TABLE used (id TEXT PRIMARY KEY, keep_until INTEGER NOT NULL) WITHOUT ROWID;`,
  "ALTER TABLE sessions ADD COLUMN authentication TEXT;",
  ({ kv }: DurableObjectStorage): void => {
    const member = kv.get("person");
    if (member) kv.put("member", member);
    kv.delete("person");
  },
];

const COLUMNS = `id, serial, browser, session_index AS sessionIndex, created_at AS createdAt, expires_at AS expiresAt,
  address, user_agent AS userAgent, authentication`;

type SessionRow = Omit<Session, "authentication"> & { authentication: string | null };

function toSession({ authentication, ...session }: SessionRow): Session {
  return authentication ? { ...session, authentication: JSON.parse(authentication) } : session;
}

/** Every signed-in request depends on this reply, so it keeps one shape in all releases and a deploy stops nobody. */
export interface CheckedSession {
  session: Session;
  person: MemberSnapshot;
}

/** Past this many, the oldest ends. */
const MAX_SESSIONS = 200;
/** Far longer than a sign-in takes to get from its Tenant object to here. */
const CHANGE_MEMORY = 15 * MINUTE;

interface Values {
  member: MemberSnapshot;
  /** These two are for a sign-in that was admitted before the change, and gets here after it. */
  revoked: { through: number; keepUntil: number };
  updated: { state: MemberState; keepUntil: number };
  /** When the IdP last sent a LogoutRequest. */
  loggedOutAt: number;
  /** The latest LogoutRequests, for assertions that they have overtaken. */
  logouts: Logout[];
}

/**
 * The sessions of one NameID under one issuer in one tenant, and the messages that have been used for it. Expiry is
 * checked on every read; the alarm only cleans up, and deletes the object once it is empty. The Worker exports it as
 * `Member`, the name under which its data is stored, so comments and docs call it a Member object.
 */
export class MemberSessions extends DurableObject {
  readonly #store = new Store<Values>(this.ctx.storage, MIGRATIONS);

  /**
   * True for the first caller only. Nothing but time removes the record: not revoking, unlinking or deleting the
   * tenant. An assertion that is described can also turn out to be for a session that the IdP has already ended.
   */
  async use({ id, keepUntil }: Message, assertion?: AssertedSession): Promise<boolean | "logged_out"> {
    const logouts = (assertion && this.#store.get("logouts")) || [];
    if (assertion && logouts.some((logout) => isEndedBy(logout, assertion)) && !this.hasUsed(id)) return "logged_out";
    const first = this.#store.write("INSERT OR IGNORE INTO used VALUES (?, ?) RETURNING id", id, keepUntil).length > 0;
    await this.#store.wakeBy(keepUntil);
    return first;
  }

  hasUsed(id: string): boolean {
    return this.#store.read("SELECT 1 FROM used WHERE id = ?", id).length > 0;
  }

  /**
   * False when a revocation or the IdP's logout has come since the assertion arrived. Serial numbers follow the clock.
   */
  async open({ session, member }: LiveSession, arrivedAt: number): Promise<boolean> {
    const store = this.#store;
    const through = store.get("revoked")?.through ?? 0;
    if (session.serial <= through || arrivedAt < Math.max(through, store.get("loggedOutAt") ?? 0)) return false;
    const { id, serial, browser, sessionIndex, createdAt, expiresAt, address, userAgent } = session;
    const authentication = session.authentication ? JSON.stringify(session.authentication) : null;
    store.transaction(() => {
      const values = [id, serial, browser, sessionIndex, createdAt, expiresAt, address, userAgent, authentication];
      // The browser signs out with its newest cookie, so no earlier session of its own may outlast that.
      store.write("UPDATE sessions SET expires_at = ?1 WHERE browser = ?2 AND expires_at > ?1", expiresAt, browser);
      store.write("INSERT INTO sessions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", ...values);
      this.#end("id IN (SELECT id FROM sessions ORDER BY serial DESC LIMIT -1 OFFSET ?)", MAX_SESSIONS);
      if (member.serial > (store.get("member")?.serial ?? 0)) store.set("member", member);
      this.#applyUpdate();
    });
    await store.wakeBy(expiresAt);
    return true;
  }

  check(id: string): CheckedSession | null {
    const query = `SELECT ${COLUMNS} FROM sessions WHERE id = ? AND expires_at > ?`;
    const [session] = this.#store.read<SessionRow>(query, id, Date.now()).map(toSession);
    const member = session && this.#store.get("member");
    return session && member ? { session, person: member } : null;
  }

  /** Newest first. */
  sessions(): Session[] {
    const query = `SELECT ${COLUMNS} FROM sessions WHERE expires_at > ? ORDER BY serial DESC`;
    return this.#store.read<SessionRow>(query, Date.now()).map(toSession);
  }

  /** Ends one session, and says whether there was one. */
  endSession(id: string): boolean {
    return this.#end("id = ?", id).length > 0;
  }

  /** Ends all of one browser's sessions, and returns the newest. */
  endBrowser(browser: string): LiveSession | null {
    const member = this.#store.get("member");
    const [session] = this.#end("browser = ?", browser).sort((a, b) => b.serial - a.serial);
    return session && member ? { session, member } : null;
  }

  /** Acts on a LogoutRequest, once. With no index it ends every session. Null for a replay. */
  async logOut(
    request: Message,
    sessionIndexes: string[],
    times: LogoutTimes,
  ): Promise<{ memberId?: string; ended: number } | null> {
    if (this.hasUsed(request.id)) return null;
    const memberId = this.#store.get("member")?.memberId;
    const ended =
      sessionIndexes.length === 0
        ? this.#end("TRUE")
        : this.#end(`session_index ${IN_LIST}`, JSON.stringify(sessionIndexes));
    this.#store.set("loggedOutAt", Date.now());
    this.#store.set("logouts", rememberLogout(this.#store.get("logouts"), { sessionIndexes, ...times }));
    await this.use(request);
    return { memberId, ended: ended.length };
  }

  /** Ends every session up to this serial number, and any such that is still on its way. */
  async revokeThrough(serial: number): Promise<void> {
    const through = Math.max(serial, this.#store.get("revoked")?.through ?? 0);
    const keepUntil = Date.now() + CHANGE_MEMORY;
    this.#store.set("revoked", { through, keepUntil });
    this.#end("serial <= ?", through);
    if ((this.#store.get("updated")?.state.serial ?? Infinity) <= through) this.#store.set("updated", undefined);
    await this.#store.wakeBy(keepUntil);
  }

  /** Gives every session the member's new state, and any that is still on its way. */
  async update(state: MemberState): Promise<void> {
    const store = this.#store;
    if (state.serial <= Math.max(store.get("revoked")?.through ?? 0, store.get("updated")?.state.serial ?? 0)) return;
    const keepUntil = Date.now() + CHANGE_MEMORY;
    store.set("updated", { state, keepUntil });
    this.#applyUpdate();
    await store.wakeBy(keepUntil);
  }

  override async alarm(): Promise<void> {
    const now = Date.now();
    this.#end("expires_at <= ?", now);
    this.#store.write("DELETE FROM used WHERE keep_until <= ?", now);
    if ((this.#store.get("updated")?.keepUntil ?? Infinity) <= now) this.#store.set("updated", undefined);
    const [due] = this.#store.read<{ at: number | null }>(
      "SELECT min(at) AS at FROM (SELECT expires_at AS at FROM sessions UNION ALL SELECT keep_until FROM used UNION ALL VALUES (?), (?)) WHERE at > ?",
      this.#store.get("revoked")?.keepUntil ?? null,
      this.#store.get("updated")?.keepUntil ?? null,
      now,
    );
    await (due?.at ? this.#store.wakeAt(due.at) : this.#store.destroy());
  }

  #applyUpdate(): void {
    const state = this.#store.get("updated")?.state;
    const member = state && this.#store.get("member");
    if (state && member && state.serial > member.serial) this.#store.set("member", { ...member, ...state });
  }

  #end(condition: string, ...bindings: SqlStorageValue[]): Session[] {
    const ended = this.#store.delete<SessionRow>(
      `DELETE FROM sessions WHERE ${condition} RETURNING ${COLUMNS}`,
      ...bindings,
    );
    if (ended.length > 0 && this.#store.read("SELECT 1 FROM sessions LIMIT 1").length === 0) {
      this.#store.set("member", undefined);
    }
    return ended.map(toSession);
  }
}

/**
 * A LogoutRequest can overtake an assertion, and then ends the session that the assertion would begin (SAML core
 * 3.7.3.1). Some IdPs use one SessionIndex again and again, so the times decide too. Both are by the IdP's own clock.
 */
export interface LogoutTimes {
  issuedAt: number;
  /** The end of the request's window, with the skew, by our clock. */
  usableUntil: number;
}

export interface Logout extends LogoutTimes {
  /** Empty means every session. */
  sessionIndexes: string[];
}

export interface AssertedSession {
  sessionIndex: string | null;
  issuedAt: number;
  authenticatedAt: number | null;
}

const MAX_LOGOUTS = 20;
const MAX_INDEX_CHARACTERS = 20_000;

function rememberLogout(earlier: Logout[] = [], logout: Logout): Logout[] {
  // A request with too many indexes to keep is remembered as one for every session.
  const fits = logout.sessionIndexes.join(" ").length <= MAX_INDEX_CHARACTERS;
  return [...earlier, fits ? logout : { ...logout, sessionIndexes: [] }].slice(-MAX_LOGOUTS);
}

function isEndedBy(logout: Logout, { sessionIndex, issuedAt, authenticatedAt }: AssertedSession): boolean {
  if (logout.sessionIndexes.length === 0) return issuedAt <= logout.issuedAt;
  if (sessionIndex === null || !logout.sessionIndexes.includes(sessionIndex)) return false;
  const sameAuthentication = Date.now() < logout.usableUntil && (authenticatedAt ?? 0) <= logout.issuedAt;
  return issuedAt <= logout.issuedAt || sameAuthentication;
}
