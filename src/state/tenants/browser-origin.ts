/**
 * The apps under BASE_URL are one origin to a browser, so a script in one can read the pages of all the others. Tenants
 * may have different servers there only if they are one enterprise's, or if one of them has `shareBrowserOrigin`.
 */
import { quoteAll } from "../../base/diagnosis.ts";
import type { Config } from "../../platform/config.ts";
import { refuseField } from "../../platform/refusal.ts";
import { IN_LIST, type Tables } from "../../platform/storage.ts";
import { familyOf, type TenantKey } from "../../policy/names.ts";
import type { Settings } from "../../policy/record.ts";

/** It has the apps on other hosts too, since BASE_URL can move to one of those. */
export const ORIGINS_SCHEMA = `
  CREATE TABLE origins (tenant TEXT, url TEXT, origin TEXT, family TEXT, PRIMARY KEY (tenant, url, origin, family)) WITHOUT ROWID;
  CREATE INDEX origins_by_url ON origins (url, origin);`;

/** An app whose tenant has not agreed to share. Its `url` is empty if it is under the tenant's path on the base host. */
export interface UnsharedApp {
  url: string;
  /** The setting, as JSON. */
  origin: string;
  family: TenantKey;
}

export function unsharedApps(key: TenantKey, settings: Settings): UnsharedApp[] {
  const { origin, subdomain, apps = [], shareBrowserOrigin } = settings;
  if (shareBrowserOrigin) return [];
  const all = origin && !subdomain ? [{ url: "", origin }, ...apps] : apps;
  return all.map(({ url, origin }) => ({ url, origin: JSON.stringify(origin), family: familyOf(key, settings) }));
}

export function isUnderBaseUrl({ base }: Config, { url }: UnsharedApp): boolean {
  return url === "" || url === base.origin;
}

/** For the operator alone, as it names other tenants. */
export function describeSharing({ base }: Config, others: TenantKey[]): string {
  return `Unrelated tenants have a different app under ${base.origin}: ${quoteAll(others)}. To a browser that is one origin, where a script in any app can read the pages of the others. Give this app a host of its own, such as an enterprise's subdomain. If the apps trust each other, set shareBrowserOrigin on either tenant instead. The console has it under Settings, General.`;
}

export class BrowserOrigin {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  /** Whether `check` has anything to ask of other tenants. */
  isChangedBy(config: Config, key: TenantKey, settings: Settings): boolean {
    return unsharedApps(key, settings).some(
      (app) => isUnderBaseUrl(config, app) && this.#stored(key, app)?.family !== app.family,
    );
  }

  /** Throws if an app would come to share the origin with a tenant that it does not share it with today. */
  check(config: Config, key: TenantKey, settings: Settings): void {
    for (const app of unsharedApps(key, settings).filter((one) => isUnderBaseUrl(config, one))) {
      const stored = this.#stored(key, app);
      const today = new Set(stored && this.strangersTo(config, key, stored));
      const others = this.strangersTo(config, key, app).filter((other) => !today.has(other));
      if (others.length === 0) continue;
      const field = app.url ? `apps[${settings.apps?.findIndex(({ url }) => url === app.url)}].origin` : "origin";
      throw refuseField("conflict", field, describeSharing(config, others));
    }
  }

  /** The unrelated tenants that have another origin than this app's under BASE_URL, and have not agreed to share. */
  strangersTo({ base }: Config, key: TenantKey, { origin, family }: UnsharedApp): TenantKey[] {
    // Two ranges of the index skip the rows with the same origin, which may be every customer's.
    const side = (comparison: string): string =>
      `SELECT tenant FROM origins WHERE url IN ('', ?1) AND origin ${comparison} ?2 AND family != ?3 AND tenant != ?4`;
    return this.#tables
      .read<{ tenant: TenantKey }>(`${side("<")} UNION ${side(">")}`, base.origin, origin, family, key)
      .map(({ tenant }) => tenant);
  }

  /** Adds the apps of these settings, and keeps those that the tenant had. */
  reserve(key: TenantKey, settings: Settings): void {
    for (const { url, origin, family } of unsharedApps(key, settings)) {
      this.#tables.write("INSERT OR IGNORE INTO origins VALUES (?, ?, ?, ?)", key, url, origin, family);
    }
  }

  /** Makes the table say exactly what the tenant has. */
  match(key: TenantKey, settings: Settings | undefined): void {
    if (settings) this.reserve(key, settings);
    const kept = (settings ? unsharedApps(key, settings) : []).map(({ url, origin, family }) => url + origin + family);
    this.#tables.write(
      `DELETE FROM origins WHERE tenant = ? AND url || origin || family NOT ${IN_LIST}`,
      key,
      JSON.stringify(kept),
    );
  }

  #stored(key: TenantKey, { url, origin }: UnsharedApp): UnsharedApp | undefined {
    const query = "SELECT url, origin, family FROM origins WHERE tenant = ? AND url = ? AND origin = ?";
    return this.#tables.read<UnsharedApp>(query, key, url, origin)[0];
  }
}
