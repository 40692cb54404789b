/**
 * A Worker's request for a host in its own zone goes straight to the server, past the gate and Cloudflare's protections.
 * These are the hosts that nobody but the operator may therefore make us fetch: every origin's, and all of our zones.
 */

import type { Config, PlatformEnv } from "../../platform/config.ts";
import { client, type Namespace, REPEATABLE } from "../../platform/rpc.ts";
import { IN_LIST, type Tables } from "../../platform/storage.ts";
import type { TenantKey } from "../../policy/names.ts";
import type { Settings } from "../../policy/record.ts";

/** A pattern is one host, or with a leading dot a domain and all that is under it. */
export const OWN_HOSTS_SCHEMA = `
  CREATE TABLE own_hosts (tenant TEXT, pattern TEXT, PRIMARY KEY (tenant, pattern)) WITHOUT ROWID;
  CREATE INDEX own_hosts_by_pattern ON own_hosts (pattern);`;

/** No zone has more, and a redirect can name a host with thousands. */
const MAX_LABELS = 16;

export interface OwnHostsEnv extends PlatformEnv {
  REGISTRY: Namespace<{ isOwnHost(hostname: string): boolean }>;
}

/** It asks the Registry, as KV would lag behind a save. It throws if that cannot be told. */
export function isOwnHost(env: OwnHostsEnv, { hostname }: URL): Promise<boolean> {
  return client(env.REGISTRY, "registry", { isOwnHost: REPEATABLE }).isOwnHost(hostname.replace(/\.+$/, ""));
}

/** The hosts of a tenant's origins, and the zones of its apps. */
export async function ownHostPatterns({ origin, apps = [] }: Settings): Promise<string[]> {
  const origins = [origin, ...apps.map((app) => app.origin)];
  const hosts = origins.flatMap((one) => (typeof one === "string" && URL.parse(one)?.hostname) || []);
  return [...new Set([...hosts, ...(await zonePatterns(apps.map(({ url }) => new URL(url).hostname)))])];
}

async function zonePatterns(hostnames: string[]): Promise<string[]> {
  if (hostnames.length === 0) return [];
  const { zoneOf } = await import("../../base/zones.ts");
  return hostnames.map((hostname) => `.${zoneOf(hostname)}`);
}

export class OwnHosts {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  /** Adds these patterns, and keeps those that the tenant had. */
  reserve(key: TenantKey, patterns: string[]): void {
    const query = "INSERT OR IGNORE INTO own_hosts SELECT ?, value FROM json_each(?)";
    this.#tables.write(query, key, JSON.stringify(patterns));
  }

  /** Makes the table say exactly what the tenant has. */
  match(key: TenantKey, patterns: string[]): void {
    this.reserve(key, patterns);
    const query = `DELETE FROM own_hosts WHERE tenant = ? AND pattern NOT ${IN_LIST}`;
    this.#tables.write(query, key, JSON.stringify(patterns));
  }

  async includes({ base, admin, tenantDomain }: Config, hostname: string): Promise<boolean> {
    const ofDeployment = await zonePatterns([base.hostname, admin?.hostname, tenantDomain].flatMap((one) => one ?? []));
    const labels = hostname.split(".").slice(-MAX_LABELS);
    const domains = labels.map((_, index) => `.${labels.slice(index).join(".")}`);
    const query = `SELECT 1 FROM own_hosts WHERE pattern ${IN_LIST} LIMIT 1`;
    return (
      domains.some((domain) => ofDeployment.includes(domain)) ||
      this.#tables.read(query, JSON.stringify([hostname, ...domains])).length > 0
    );
  }
}
