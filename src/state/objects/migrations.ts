/**
 * The migrations that rewrite what earlier releases stored, so that no other code has to know those shapes. They run
 * once in each object, and on each old backup as it is restored. A released one never changes.
 */
import { randomHex } from "../../base/bytes.ts";
import type { PlatformEnv } from "../../platform/config.ts";
import { haveOneSource } from "../../policy/idp.ts";
import { RECORD_VERSION, type ResolvedSettings, type Settings, type TenantRecord } from "../../policy/record.ts";
import { readRecord, upgradeRecord, upgradeSettings } from "../tenants/old-formats.ts";
import { changesBetween, OPERATORS_DRAFT } from "../tenants/write.ts";

type Fields = Record<string, unknown>;

/** Applies the safe defaults to a tenant. A draft's changes are upgraded too, so that going live means what it did. */
export function upgradeStoredSettings({ kv, sql }: DurableObjectStorage): void {
  const record = kv.get<TenantRecord>("record");
  if (!record || record.v >= RECORD_VERSION) return;
  const upgraded = upgradeRecord(record);
  kv.put("record", upgraded);
  const whole = kv.get<{ settings: Settings }>("draft");
  if (whole) kv.put("draft", { ...whole, settings: upgradeSettings(whole.settings) });

  for (const { owner, body } of sql.exec<{ owner: string; body: string }>("SELECT * FROM drafts").toArray()) {
    const draft: { changes: Partial<Settings> } = JSON.parse(body);
    const drafted = upgradeSettings({ ...record.settings, ...draft.changes });
    for (const name of ["apps", "oidc", "publicPaths"] as const) {
      const differs = JSON.stringify(drafted[name]) !== JSON.stringify(upgraded.settings[name]);
      // A draft that only lifts the tenant's `allow` need not take "everyone" from its apps.
      if (name in draft.changes || (differs && drafted.allow)) Object.assign(draft.changes, { [name]: drafted[name] });
    }
    sql.exec("UPDATE drafts SET body = ? WHERE owner = ?", JSON.stringify(draft), owner);
  }
}

/** The first release kept groups inside each profile. Later ones moved them in batches, from the newest member down. */
export const MOVE_GROUPS = `
  INSERT OR IGNORE INTO asserted_groups
    SELECT number, value, key FROM members, json_each(profile, '$.groups')
    WHERE number <= (SELECT through FROM groups_to_move);
  UPDATE members SET profile = json_remove(profile, '$.groups')
    WHERE number <= (SELECT through FROM groups_to_move) AND profile -> 'groups' IS NOT NULL;
  DROP TABLE groups_to_move;`;

/** The first release had one draft, which was a whole copy of the settings. It becomes the operators' draft. */
export function convertWholeDraft({ kv, sql }: DurableObjectStorage): void {
  const [live, whole] = [kv.get<TenantRecord>("record"), kv.get<ResolvedSettings>("draft")];
  if (!whole) return;
  kv.delete("draft");
  if (!live) return;
  // It copied the live IdP without fetching it, so such a copy is no change.
  const changes = changesBetween(live, haveOneSource(live.idp, whole.idp) ? { ...whole, idp: live.idp } : whole);
  sql.exec("DELETE FROM drafts WHERE owner = ?", OPERATORS_DRAFT);
  if (Object.keys(changes).length === 0) return;
  const body = JSON.stringify({ version: randomHex(8), changes, overtaken: [] });
  sql.exec("INSERT INTO drafts VALUES (?, ?)", OPERATORS_DRAFT, body);
}

/** Gives the master copy the fields that the edge adds to its copy in KV. */
export function completeRecord({ kv }: DurableObjectStorage): void {
  const record = kv.get<TenantRecord>("record");
  if (record) kv.put("record", readRecord(record));
}

export const SETUP_LINKS_SCHEMA = `
  CREATE TABLE setup_links (
    id TEXT NOT NULL UNIQUE, hash TEXT NOT NULL UNIQUE, created_at INTEGER NOT NULL, expires_at INTEGER NOT NULL,
    finished INTEGER NOT NULL DEFAULT 0
  );`;

/** A link keeps its ID, which its draft and its SCIM tokens name, and its hash. Only the operator could make one. */
export const MOVE_SETUP_LINKS = `
  INSERT INTO tokens (id, hash, kind, expires_at, body)
    SELECT id, hash, 'setup', expires_at, json_patch(
      '{"name":"","apps":[],"scopes":[],"createdBy":{"type":"operator","id":null}}',
      json_object('createdAt', created_at, 'finished', json(iif(finished, 'true', 'null')))
    ) FROM setup_links ORDER BY rowid;
  DROP TABLE setup_links;`;

/** Gives a Login's values the names that the code has for them, and the fields that earlier releases left out. */
export function renameLoginValues({ id, storage: { kv } }: DurableObjectState, { ADMIN_URL }: PlatformEnv): void {
  const attempt = kv.get<Fields>("attempt");
  if (attempt) {
    const { realm, site, ...rest } = attempt;
    kv.put("attempt", { instance: realm, appUrl: site, ...rest });
  }

  for (const name of ["answer", "offer"]) {
    const coded = kv.get<{ grant: Fields & { candidate?: Fields } }>(name);
    if (!coded) continue;
    const { grant, ...code } = coded;
    const { candidate, ticket, ...rest } = grant;
    // An assertion whose time of issue is not known counts as older than any restore, and any removal from a group.
    const renamed = candidate ? { signIn: { issuedAt: 0, ...candidate } } : { session: ticket };
    kv.put(name, { ...code, answer: { ...renamed, ...rest } });
  }

  const destination = kv.get<Fields>("destination");
  if (destination) kv.put("destination", { ...destination, browsers: destination.browsers ?? [] });

  const trial = kv.get<{ record: TenantRecord; resultUrl?: string; owner?: string }>("trial");
  if (!trial) return;
  kv.delete("trial");
  // In the first release, only the operator had a draft and only ADMIN_URL had a console.
  const { record, owner = OPERATORS_DRAFT } = trial;
  const resultUrl = trial.resultUrl ?? URL.parse(`/${record.key}/test/${id}`, ADMIN_URL)?.href;
  if (resultUrl) kv.put("test", { ...trial, record: readRecord(record), resultUrl, owner });
}
