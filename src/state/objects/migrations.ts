/**
 * The migrations that rewrite what earlier releases stored, so that no other code has to know those shapes. They run
 * once in each object, and on each old backup as it is restored. A released one never changes.
 */
import type { PlatformEnv } from "../../platform/config.ts";
import { OPERATORS_DRAFT } from "../tenants/drafts.ts";
import type { TenantRecord } from "../tenants/record.ts";
import { upgradeRecord } from "../tenants/upgrade.ts";

type Fields = Record<string, unknown>;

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
