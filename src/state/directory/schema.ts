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

/**
 * What an IdP has provisioned. Users and groups belong to one issuer. A user has no member between being unlinked by an
 * operator and their next sign-in or update. `scim_user_counts` has the number of users in each block of 512 numbers.
 */
export const SCIM_SCHEMA = `
  ALTER TABLE members ADD COLUMN object_id TEXT;
  CREATE INDEX members_by_object_id ON members (object_id) WHERE object_id IS NOT NULL;
  ALTER TABLE tombstones ADD COLUMN member_id TEXT;
  CREATE INDEX tombstones_by_member ON tombstones (member_id) WHERE member_id IS NOT NULL;
  CREATE TABLE scim_users (
    number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, issuer TEXT NOT NULL,
    member INTEGER UNIQUE REFERENCES members ON DELETE SET NULL, active INTEGER NOT NULL,
    folded_name TEXT NOT NULL, folded_display_name TEXT, external_id TEXT,
    created_at INTEGER NOT NULL, modified_at INTEGER NOT NULL, attributes TEXT NOT NULL, UNIQUE (folded_name, issuer)
  );
  CREATE INDEX scim_users_by_display_name ON scim_users (folded_display_name);
  CREATE INDEX scim_users_by_external_id ON scim_users (external_id);
  CREATE TABLE scim_user_counts (
    issuer TEXT NOT NULL, block INTEGER NOT NULL, count INTEGER NOT NULL, PRIMARY KEY (issuer, block)
  ) WITHOUT ROWID;
  CREATE TABLE scim_emails (
    email TEXT NOT NULL, user INTEGER NOT NULL REFERENCES scim_users ON DELETE CASCADE, PRIMARY KEY (email, user)
  ) WITHOUT ROWID;
  CREATE INDEX scim_emails_by_user ON scim_emails (user);
  CREATE TABLE scim_groups (
    number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, issuer TEXT NOT NULL,
    display_name TEXT NOT NULL, folded_name TEXT NOT NULL, external_id TEXT,
    created_at INTEGER NOT NULL, modified_at INTEGER NOT NULL, UNIQUE (folded_name, issuer)
  );
  CREATE INDEX scim_groups_by_external_id ON scim_groups (external_id);
  CREATE TABLE scim_memberships (
    in_group INTEGER NOT NULL REFERENCES scim_groups ON DELETE CASCADE,
    user INTEGER NOT NULL REFERENCES scim_users ON DELETE CASCADE, PRIMARY KEY (in_group, user)
  ) WITHOUT ROWID;
  CREATE INDEX scim_memberships_by_user ON scim_memberships (user);
  CREATE TABLE scim_sync (only INTEGER PRIMARY KEY CHECK (only = 1), at INTEGER NOT NULL);
  CREATE TABLE scim_errors (number INTEGER PRIMARY KEY, body TEXT NOT NULL);`;

export const GUESTS_SCHEMA = `
  ALTER TABLE scim_users ADD COLUMN guest TEXT;
  CREATE INDEX scim_users_by_guest ON scim_users (guest) WHERE guest IS NOT NULL;`;

export const SCIM_TABLES = ["scim_groups", "scim_users", "scim_user_counts", "scim_sync", "scim_errors"];
