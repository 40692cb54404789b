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

export const SCIM_TABLES = ["scim_groups", "scim_users", "scim_user_counts", "scim_sync", "scim_errors"];
