/**
 * The migrations that rewrite what earlier releases stored, so that no other code has to know those shapes. They run
 * once in each object, and on each old backup as it is restored. A released one never changes.
 */
import type { PlatformEnv } from "../../platform/config.ts";
import { OPERATORS_DRAFT } from "../tenants/drafts.ts";
import { upgradeRecord, upgradeSettings } from "../tenants/old-formats.ts";
import { RECORD_VERSION, type Settings, type TenantRecord } from "../tenants/record.ts";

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
  if (resultUrl) kv.put("test", { ...trial, record: upgradeRecord(record), resultUrl, owner });
}
