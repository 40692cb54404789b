/** A tenant's members: their accounts, and the links from NameIDs to them. Every lookup uses an index. */
import { randomHex } from "../base/bytes.ts";
import { foldCase } from "../base/case.ts";
import type { Tables } from "../platform/storage.ts";

/** Values as the IdP last asserted them. */
export interface Profile {
  fullName: string | null;
  emails: string[];
  groups: string[];
  /** Entra ID sent a link in place of the groups. */
  groupsUnknown: boolean;
  publicKeys: string[];
  gpgKeys: string[];
}

export interface Member {
  id: string;
  /** The order of joining, and the cursor of a listing. */
  number: number;
  issuer: string;
  nameId: string;
  /** A managed user's username without its suffix, and the raw value that it was made from. */
  handle: string | null;
  handleSource: string | null;
  fullName: string | null;
  emails: string[];
  suspended: boolean;
  createdAt: number;
  lastSignInAt: number;
}

export interface MemberQuery {
  email?: string;
  handle?: string;
  nameId?: string;
  after?: number;
  limit: number;
}

/** One NameID's sign-in, as the directory keeps it. */
export interface Entry {
  /** The name of the NameID's Member object. */
  object: string;
  issuer: string;
  nameId: string;
  transient: boolean;
  profile: Profile;
  /** When its assertion reached the ACS. */
  arrivedAt: number;
  sessionEnd: number;
}

/** A link's `transient_in` is the browser that its transient NameID was made for, and null for any other NameID. */
export const DIRECTORY_SCHEMA = `
  CREATE TABLE members (
    number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, issuer TEXT NOT NULL, name_id TEXT NOT NULL,
    handle TEXT COLLATE NOCASE UNIQUE, handle_source TEXT, suspended INTEGER NOT NULL DEFAULT 0,
    created_at INTEGER NOT NULL, last_sign_in_at INTEGER NOT NULL, profile TEXT NOT NULL
  );
  CREATE INDEX members_by_name_id ON members (name_id);
  CREATE TABLE emails (
    email TEXT NOT NULL, member INTEGER NOT NULL REFERENCES members ON DELETE CASCADE, PRIMARY KEY (email, member)
  ) WITHOUT ROWID;
  CREATE INDEX emails_by_member ON emails (member);
  CREATE TABLE links (
    object TEXT PRIMARY KEY, member INTEGER NOT NULL REFERENCES members ON DELETE CASCADE,
    sessions_until INTEGER NOT NULL, transient_in TEXT
  ) WITHOUT ROWID;
  CREATE INDEX links_by_member ON links (member);
  CREATE INDEX transient_links ON links (transient_in) WHERE transient_in IS NOT NULL;`;

const MEMBERS = `
  SELECT id, number, issuer, name_id AS nameId, handle, handle_source AS handleSource, suspended,
    created_at AS createdAt, last_sign_in_at AS lastSignInAt, profile ->> 'fullName' AS fullName, profile -> 'emails' AS emails
  FROM members`;

export class Directory {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  byId(id: string): Member | undefined {
    return this.#members("WHERE id = ?", id)[0];
  }

  byLink(object: string): Member | undefined {
    return this.#members("WHERE number = (SELECT member FROM links WHERE object = ?)", object)[0];
  }

  byHandle(handle: string): Member | undefined {
    return this.#members("WHERE handle = ?", handle)[0];
  }

  byNameId(issuer: string, nameId: string): Member | undefined {
    return this.#members("WHERE name_id = ? AND issuer = ?", nameId, issuer)[0];
  }

  list({ email, handle, nameId, after = 0, limit }: MemberQuery): Member[] {
    const filters = Object.entries({
      "number > ?": after,
      "number IN (SELECT member FROM emails WHERE email = ?)": email && foldCase(email),
      "handle = ?": handle,
      "name_id = ?": nameId,
    }).filter(([, value]) => value !== undefined);
    const where = filters.map(([condition]) => condition).join(" AND ");
    return this.#members(`WHERE ${where} ORDER BY number LIMIT ?`, ...filters.map(([, value]) => value ?? null), limit);
  }

  profileOf({ number }: Member): Profile {
    const [row] = this.#tables.read<{ profile: string }>("SELECT profile FROM members WHERE number = ?", number);
    return JSON.parse(row?.profile as string);
  }

  /** The account's Member objects. */
  objectsOf({ number }: Member): string[] {
    return this.#objects("member = ?", number);
  }

  /** Each transient NameID has a Member object of its own, so one browser can have sessions in several. */
  transientObjectsIn(browser: string): string[] {
    return this.#objects("transient_in = ?", browser);
  }

  /** Makes or refreshes an account, and links the NameID to it. */
  enter(
    existing: Member | undefined,
    entry: Entry,
    name: Pick<Member, "handle" | "handleSource">,
    browser: string,
  ): Member {
    const { object, issuer, nameId, profile, arrivedAt, sessionEnd } = entry;
    const id = existing?.id ?? randomHex(16);
    const values = [issuer, nameId, name.handle, name.handleSource, arrivedAt, JSON.stringify(profile), id];
    const columns = "issuer, name_id, handle, handle_source, last_sign_in_at, profile";
    if (existing) {
      this.#tables.write(`UPDATE members SET (${columns}) = (?, ?, ?, ?, ?, ?) WHERE id = ?`, ...values);
    } else {
      this.#tables.write(
        `INSERT INTO members (${columns}, id, created_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?5)`,
        ...values,
      );
    }

    const member = this.byId(id) as Member;
    if (JSON.stringify(existing?.emails ?? []) !== JSON.stringify(profile.emails)) {
      this.#tables.write("DELETE FROM emails WHERE member = ?", member.number);
      const emails = JSON.stringify(profile.emails.map(foldCase));
      this.#tables.write("INSERT OR IGNORE INTO emails SELECT value, ? FROM json_each(?)", member.number, emails);
    }
    if (existing && existing.issuer !== issuer) {
      this.#tables.write("DELETE FROM links WHERE member = ?", member.number);
    }
    this.#tables.write(
      `INSERT INTO links VALUES (?1, ?2, ?3, ?4)
       ON CONFLICT DO UPDATE SET sessions_until = max(sessions_until, ?3), transient_in = ?4`,
      object,
      member.number,
      sessionEnd,
      entry.transient ? browser : null,
    );
    return member;
  }

  setSuspended({ number }: Member, suspended: boolean): void {
    this.#tables.write("UPDATE members SET suspended = ? WHERE number = ?", Number(suspended), number);
  }

  remove({ number }: Member): void {
    this.#tables.write("DELETE FROM members WHERE number = ?", number);
  }

  /** For each of these folded addresses, and each that members share, the IDs of the members who have it. */
  holdersOf(emails: readonly string[]): Map<string, string[]> {
    const holders = new Map<string, string[]>();
    const collect = (condition: string, ...bindings: string[]): void => {
      const query = `SELECT email, json_group_array(id) AS ids FROM emails JOIN members ON number = member ${condition}`;
      for (const row of this.#tables.read<{ email: string; ids: string }>(query, ...bindings)) {
        holders.set(row.email, JSON.parse(row.ids));
      }
    };
    collect("GROUP BY email HAVING count(*) > 1");
    for (let start = 0; start < emails.length; start += 1000) {
      collect(
        "WHERE email IN (SELECT value FROM json_each(?)) GROUP BY email",
        JSON.stringify(emails.slice(start, start + 1000)),
      );
    }
    return holders;
  }

  get size(): number {
    return this.#tables.read<{ count: number }>("SELECT count(*) AS count FROM members")[0]?.count ?? 0;
  }

  /**
   * A transient NameID never comes back. Once its sessions are over it goes, and so does an account with no username.
   */
  dropExpired(now: number): void {
    const expired = "FROM links WHERE transient_in IS NOT NULL AND sessions_until <= ?";
    this.#tables.write(
      `DELETE FROM members WHERE handle IS NULL AND NOT suspended AND number IN (SELECT member ${expired})`,
      now,
    );
    this.#tables.write(`DELETE ${expired} AND (SELECT handle FROM members WHERE number = member) IS NOT NULL`, now);
  }

  clear(): void {
    this.#tables.write("DELETE FROM links; DELETE FROM emails; DELETE FROM members");
  }

  #objects(condition: string, value: SqlStorageValue): string[] {
    return this.#tables
      .read<{ object: string }>(`SELECT object FROM links WHERE ${condition}`, value)
      .map((row) => row.object);
  }

  #members(clause: string, ...bindings: SqlStorageValue[]): Member[] {
    return this.#tables
      .read<Omit<Member, "emails" | "suspended"> & { emails: string; suspended: number }>(
        `${MEMBERS} ${clause}`,
        ...bindings,
      )
      .map((row) => ({ ...row, emails: JSON.parse(row.emails), suspended: row.suspended === 1 }));
  }
}
