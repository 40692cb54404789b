/**
 * The migration from tombstones to bans. Release 0.3.0 worked out at each sign-in whom a suspension or a removal bound,
 * and stored hashes only for names that had left their member. This stores them for everyone who is shut out, and
 * leaves out those that were overruled. Like every migration, it does not change once it is released.
 */
import { sha256Hex } from "../../base/hash.ts";
import { foldCase } from "../../base/text.ts";

const TABLES = `
  ALTER TABLE tombstones RENAME TO bans;
  CREATE TABLE erased_ids (
    member_id TEXT NOT NULL, issuer TEXT NOT NULL, kind TEXT NOT NULL, hash TEXT NOT NULL, signed_in INTEGER NOT NULL,
    PRIMARY KEY (member_id, issuer, kind, hash)
  ) WITHOUT ROWID;
  CREATE INDEX erased_ids_by_hash ON erased_ids (hash);
  CREATE TABLE ban_salts (salt TEXT PRIMARY KEY) WITHOUT ROWID;
  CREATE TABLE id_changes (member_id TEXT PRIMARY KEY, at INTEGER NOT NULL, refused INTEGER NOT NULL) WITHOUT ROWID;
  ALTER TABLE identities ADD COLUMN released INTEGER NOT NULL DEFAULT 0;
  CREATE INDEX released_identities ON identities (sessions_until) WHERE released;
  ALTER TABLE scim_memberships ADD COLUMN stale INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE scim_users RENAME COLUMN unconfirmed TO moved;
  ALTER TABLE scim_users ADD COLUMN confirmed INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE scim_users ADD COLUMN disputed INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE scim_users ADD COLUMN id_forgotten INTEGER NOT NULL DEFAULT 0;`;

/** Each removal of someone who has no member gets an ID, under which an operator can lift it. */
const OWNERS = `
  CREATE TABLE removals AS SELECT issuer, at, lower(hex(randomblob(16))) AS id
    FROM (SELECT DISTINCT issuer, at FROM bans WHERE reason = 'deprovisioned');
  UPDATE bans SET member_id = id FROM removals r WHERE reason = 'deprovisioned' AND r.issuer = bans.issuer AND r.at = bans.at;
  DROP TABLE removals;
  INSERT OR IGNORE INTO erased_ids SELECT member_id, issuer, 'objectId', '', 1 FROM bans
    WHERE identified AND reason != 'unlinked' AND member_id NOT IN (SELECT id FROM members);
  UPDATE bans SET identified = 1 WHERE NOT identified;`;

const USERS = `
  UPDATE scim_users SET confirmed = 1 WHERE NOT moved AND (deactivated_as IS NULL OR NOT active)
    AND (SELECT last_sign_in_at FROM members WHERE number = member) >= created_at;
  UPDATE members SET deactivated = 1
    WHERE number IN (SELECT member FROM scim_users WHERE NOT active OR deactivated_as IS NOT NULL);
  UPDATE scim_memberships SET stale = 1
    WHERE user IN (SELECT number FROM scim_users WHERE NOT active OR deactivated_as IS NOT NULL);
  UPDATE scim_users SET folded_name = folded_name || char(10) || id WHERE NOT active;
  DELETE FROM tokens WHERE member_id IN (
    SELECT id FROM members WHERE suspended OR ${hasLeft("members")}
    UNION SELECT m.id FROM stable_ids own JOIN members m ON m.number = own.member WHERE own.shared AND EXISTS (
      SELECT 1 FROM stable_ids theirs JOIN members o ON o.number = theirs.member WHERE theirs.value = own.value AND o.suspended));`;

const FINISH = `
  INSERT OR IGNORE INTO bans SELECT DISTINCT '', issuer, reason, member_id, 0, 1 FROM bans WHERE reason != 'unlinked';
  DROP TABLE ban_exemptions;
  ALTER TABLE scim_users DROP COLUMN deactivated_as;
  ALTER TABLE scim_users DROP COLUMN detached;`;

function hasLeft(member: string): string {
  return `coalesce((SELECT NOT active FROM scim_users WHERE member = ${member}.number), ${member}.deactivated)`;
}

/** A SELECT of what each member is known by, as the text that is hashed. */
const keysOf = (members: string): string => `
  SELECT m.id, m.issuer, 'NameID ' || i.name_id AS key FROM (${members}) m JOIN identities i ON member = number
    WHERE i.name_id IS NOT NULL AND transient_in IS NULL
  UNION SELECT m.id, m.issuer, 'object ' || value FROM (${members}) m JOIN stable_ids ON member = number WHERE kind = 'objectId'
  UNION SELECT m.id, m.issuer, value FROM (${members}) m, json_each(json_array(
    'NameID ' || nullif(name_id, ''), 'username ' || handle,
    iif(EXISTS (SELECT 1 FROM identities WHERE member = m.number AND transient_in IS NULL), NULL, 'NameID ' || handle_source),
    (SELECT 'NameID ' || (attributes ->> 'userName') FROM scim_users WHERE member = m.number)
  )) WHERE value IS NOT NULL`;

/** Likewise for users, by these keys. The ID is their member's, if they have one. */
const keysOfUsers = (condition: string, keys: string): string => `
  SELECT coalesce((SELECT id FROM members WHERE number = member), u.id) AS id, issuer, value AS key
  FROM scim_users u, json_each(json_array(${keys})) WHERE ${condition} AND value IS NOT NULL`;
const NAME_AND_ID = "'NameID ' || (attributes ->> 'userName'), 'object ' || external_id";
/** A user's primary email, unless an active user has it too. */
const OWN_EMAIL = `(
  SELECT 'NameID ' || address FROM (
    SELECT trim(value ->> 'value') AS address FROM json_each(u.attributes, '$.emails') ORDER BY value ->> 'primary' DESC, key LIMIT 1
  ) WHERE NOT EXISTS (SELECT 1 FROM scim_emails JOIN scim_users other ON other.number = user WHERE email = lower(address) AND other.active))`;

export function addBans({ sql, kv }: DurableObjectStorage): void {
  sql.exec(TABLES + OWNERS + USERS);
  const record = kv.get<{ instance: string; idp: { entityId: string } | null }>("record");
  const issuer = record?.idp?.entityId ?? "";
  const forEach = (keys: string, change: string, ...bindings: string[]): void => {
    for (const row of sql.exec<{ id: string; issuer: string; key: string }>(keys, ...bindings).toArray()) {
      sql.exec(change, sha256Hex(`${record?.instance} ${foldCase(row.key)}`), row.issuer, row.id);
    }
  };
  const add = (reason: string): string => `INSERT OR IGNORE INTO bans VALUES (?1, ?2, '${reason}', ?3, 0, 1)`;
  const hasAny = (reason: string): boolean =>
    sql.exec("SELECT 1 FROM bans WHERE reason = ? LIMIT 1", reason).toArray().length > 0;

  forEach(keysOf("SELECT * FROM members WHERE suspended"), add("suspended"));
  forEach(keysOf(`SELECT * FROM members WHERE ${hasLeft("members")}`), add("deprovisioned"));
  forEach(keysOfUsers("NOT active AND NOT detached", `${NAME_AND_ID}, ${OWN_EMAIL}`), add("deprovisioned"));
  if (hasAny("deprovisioned")) {
    // An active user overruled its own IdP's removals, and the present IdP's overruled those of the former ones too.
    const lift = `DELETE FROM bans WHERE hash = ?1 AND reason = 'deprovisioned' AND ?3 NOT NULL
      AND (issuer = ?2 OR issuer IN (SELECT former FROM predecessors WHERE predecessors.issuer = ?2))`;
    forEach(keysOfUsers("active", NAME_AND_ID), lift);
  }
  if (hasAny("suspended")) {
    // Whoever had a copy of a suspension, or had been told apart from it, was not bound by it.
    const exempt = "SELECT * FROM members WHERE number IN (SELECT member FROM ban_exemptions)";
    const lift = `DELETE FROM bans WHERE hash = ?1 AND reason = 'suspended' AND ?2 NOT NULL AND member_id IN
      (SELECT from_id FROM ban_exemptions WHERE member = (SELECT number FROM members WHERE id = ?3))`;
    forEach(`SELECT * FROM (${keysOf(exempt)}) WHERE key NOT LIKE 'object %'`, lift);
    // Nor was anyone at an IdP that had not inherited from the suspended member's. They keep the account that they use.
    const unbound = `reason = 'suspended' AND issuer != ?2 AND issuer NOT IN (SELECT former FROM predecessors WHERE predecessors.issuer = ?2)`;
    const present = "SELECT * FROM members WHERE issuer = ?1 AND last_sign_in_at > 0 AND NOT suspended";
    const isElsewhere = sql
      .exec("SELECT 1 FROM bans WHERE reason = 'suspended' AND issuer != ? LIMIT 1", issuer)
      .toArray();
    if (isElsewhere.length > 0)
      forEach(keysOf(present), `DELETE FROM bans WHERE hash = ?1 AND ${unbound} AND ?3 NOT NULL`, issuer);
  }
  sql.exec(FINISH);
}
