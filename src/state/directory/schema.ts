/** The directory's tables, as the migrations that make them. A released one never changes. */
import { foldCase } from "../../base/text.ts";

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

/**
 * Turns links into identities, and adds the tables for groups, former IdPs and erased members. It does a fixed amount
 * of work for each member. Their groups can be many, and a later migration moves those.
 *
 * A link held only a hash of its NameID. Where a member has several, their NameIDs stay unknown until each is used again.
 */
export function addIdentities({ sql, kv }: DurableObjectStorage): void {
  sql.exec(`
    ALTER TABLE members ADD COLUMN revoked_at INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE links RENAME TO identities;
    ALTER TABLE identities ADD COLUMN issuer TEXT;
    ALTER TABLE identities ADD COLUMN name_id TEXT;
    ALTER TABLE identities ADD COLUMN folded_name_id TEXT;
    UPDATE identities
      SET (issuer, name_id, folded_name_id) = (SELECT issuer, name_id, lower(name_id) FROM members WHERE number = member)
      WHERE member NOT IN (SELECT member FROM identities GROUP BY member HAVING count(*) > 1);
    CREATE INDEX identities_by_name_id ON identities (folded_name_id, issuer);
    CREATE TABLE asserted_groups (
      member INTEGER NOT NULL REFERENCES members ON DELETE CASCADE, name TEXT NOT NULL, position INTEGER NOT NULL,
      PRIMARY KEY (member, name)
    ) WITHOUT ROWID;
    CREATE TABLE groups_to_move (through INTEGER NOT NULL);
    INSERT INTO groups_to_move SELECT number FROM members ORDER BY number DESC LIMIT 1;
    CREATE TABLE predecessors (issuer TEXT NOT NULL, former TEXT NOT NULL, PRIMARY KEY (issuer, former)) WITHOUT ROWID;
    CREATE TABLE tombstones (
      hash TEXT NOT NULL, issuer TEXT NOT NULL, reason TEXT NOT NULL, at INTEGER NOT NULL,
      PRIMARY KEY (hash, issuer, reason)
    ) WITHOUT ROWID;`);
  const record = kv.get<{ idp: { entityId: string } | null; settings: { inheritAccountsFrom?: string } }>("record");
  if (record?.idp && record.settings.inheritAccountsFrom) {
    sql.exec("INSERT INTO predecessors VALUES (?, ?)", record.idp.entityId, record.settings.inheritAccountsFrom);
  }
  // SQLite's `lower` knows only ASCII.
  const others = sql.exec<{ object: string; name_id: string }>(
    "SELECT object, name_id FROM identities WHERE name_id GLOB '*[^ -~]*'",
  );
  for (const { object, name_id } of others.toArray()) {
    sql.exec("UPDATE identities SET folded_name_id = ? WHERE object = ?", foldCase(name_id), object);
  }
}

/**
 * Gives members any number of stable IDs, and lets several members' suspensions lie on one name.
 *
 * `shared` marks an object ID that several members had. `deactivated_as` is a user's `externalId` from their deactivation
 * until their next sign-in. `unconfirmed` marks a user that may have been moved here from a former IdP.
 */
export const STABLE_IDS_SCHEMA = `
  CREATE TABLE stable_ids (
    member INTEGER NOT NULL REFERENCES members ON DELETE CASCADE, issuer TEXT NOT NULL, kind TEXT NOT NULL,
    value TEXT NOT NULL, shared INTEGER NOT NULL, PRIMARY KEY (member, issuer, kind, value)
  ) WITHOUT ROWID;
  INSERT INTO stable_ids SELECT number, issuer, 'objectId', object_id, count(*) OVER (PARTITION BY object_id, issuer) > 1
    FROM members WHERE object_id IS NOT NULL;
  CREATE INDEX stable_ids_by_value ON stable_ids (value);
  CREATE INDEX shared_stable_ids ON stable_ids (issuer, value) WHERE shared;
  DROP INDEX members_by_object_id;
  ALTER TABLE members DROP COLUMN object_id;
  ALTER TABLE members ADD COLUMN deactivated INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE identities ADD COLUMN linked_by TEXT;
  ALTER TABLE scim_users ADD COLUMN linked_by TEXT;
  ALTER TABLE scim_users ADD COLUMN deactivated_as TEXT;
  ALTER TABLE scim_users ADD COLUMN detached INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE scim_users ADD COLUMN unconfirmed INTEGER NOT NULL DEFAULT 0;
  UPDATE scim_users SET deactivated_as = external_id WHERE NOT active;
  UPDATE scim_users SET unconfirmed = 1 WHERE issuer IN (SELECT issuer FROM predecessors);
  ALTER TABLE tombstones RENAME TO former_tombstones;
  CREATE TABLE tombstones (
    hash TEXT NOT NULL, issuer TEXT NOT NULL, reason TEXT NOT NULL, member_id TEXT NOT NULL, at INTEGER NOT NULL,
    identified INTEGER NOT NULL, PRIMARY KEY (hash, issuer, reason, member_id)
  ) WITHOUT ROWID;
  INSERT INTO tombstones SELECT hash, issuer, reason, coalesce(member_id, ''), at, 0 FROM former_tombstones;
  DROP TABLE former_tombstones;
  CREATE INDEX tombstones_by_member ON tombstones (member_id) WHERE member_id != '';
  CREATE TABLE ban_exemptions (
    member INTEGER NOT NULL REFERENCES members ON DELETE CASCADE, from_id TEXT NOT NULL, PRIMARY KEY (member, from_id)
  ) WITHOUT ROWID;
  CREATE INDEX ban_exemptions_by_source ON ban_exemptions (from_id);`;
