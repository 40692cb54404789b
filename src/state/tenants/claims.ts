/** The Registry's tables: what each tenant has claimed, and the rules that hold between tenants. */

import { quote, quoteAll } from "../../base/diagnosis.ts";
import type { Config } from "../../platform/config.ts";
import { logRetry } from "../../platform/log.ts";
import { Refusal, refuseField } from "../../platform/refusal.ts";
import { IN_LIST, type Tables } from "../../platform/storage.ts";
import { Mutex } from "../../platform/turns.ts";
import { kindOf, slugOf, subdomainOf, type TenantKey } from "../../policy/names.ts";
import { appHosts, type ResolvedSettings } from "../../policy/record.ts";
import type { Actor } from "../audit/log.ts";
import type { Handover } from "./returning.ts";

export const CLAIMS_SCHEMA = `
  CREATE TABLE tenants (key TEXT PRIMARY KEY, enterprise TEXT, own_idp INTEGER NOT NULL, managed INTEGER NOT NULL) WITHOUT ROWID;
  CREATE INDEX tenants_by_enterprise ON tenants (enterprise);
  CREATE TABLE hosts (host TEXT PRIMARY KEY, tenant TEXT NOT NULL, settled INTEGER NOT NULL) WITHOUT ROWID;
  CREATE INDEX hosts_by_tenant ON hosts (tenant);`;

export class Claims {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  has(key: TenantKey): boolean {
    return this.#tables.read("SELECT 1 FROM tenants WHERE key = ?", key).length > 0;
  }

  /** Keys that begin with `prefix` and sort after `after`. */
  list(prefix: string, after: string, limit: number): TenantKey[] {
    const query = "SELECT key FROM tenants WHERE key > max(?1, ?2) AND key < ?1 || '~' ORDER BY key LIMIT ?3";
    return this.#tables.read<{ key: TenantKey }>(query, prefix, after, limit).map(({ key }) => key);
  }

  organizationsOf(enterprise: TenantKey, limit: number): TenantKey[] {
    return this.#organizations(enterprise, `ORDER BY key LIMIT ${Math.trunc(limit)}`).map(
      (slug) => `orgs/${slug}` as const,
    );
  }

  /** Throws unless the settings fit with every other tenant's. */
  check(config: Config, key: TenantKey, resolved: ResolvedSettings, actor: Actor): void {
    const { enterprise } = resolved.settings;
    // An enterprise can get its IdP during a write to its organization, and leave that one's revision as it was.
    if (actor.type !== "operator" && enterprise && this.#hasIdp(`enterprises/${enterprise}`)) throw throughEnterprise();
    if (actor.type !== "operator" && resolved.idp && !this.#hasIdp(key) && this.#organizations(key).length > 0) {
      const problem =
        "Only the operator of this service can give this enterprise its first IdP, as its organizations would have to use it.";
      throw new Refusal("forbidden", { problem });
    }
    // Only the operator chooses hosts. One that the deployment's variables have since taken is theirs to mend.
    for (const [host, field] of actor.type === "operator" ? hostsOf(config, key, resolved) : []) {
      const [claim] = this.#tables.read<{ tenant: string }>("SELECT tenant FROM hosts WHERE host = ?", host);
      const owner = reservedFor(config, host, field, resolved) ?? claim?.tenant ?? key;
      if (owner !== key) throw refuseField("conflict", field, `The host ${quote(host)} belongs to ${owner}.`);
    }
    if (resolved.settings.scim && !resolved.idp) {
      throw refuseField("invalid_request", "scim", "Only a tenant with an IdP of its own can have SCIM.");
    }
    if (resolved.settings.oidc && !resolved.idp) {
      throw refuseField("invalid_request", "oidc", "Only a tenant with an IdP of its own can offer OpenID Connect.");
    }
    if (enterprise) this.#checkEnterprise(enterprise, resolved.idp !== null);
    const withOwnIdp = resolved.settings.managedUsers ? this.#organizations(key, "AND own_idp") : [];
    if (withOwnIdp.length > 0) {
      const message = `An enterprise with managed users cannot have organizations with an IdP of their own. Remove the idp of ${quoteAll(withOwnIdp)} first.`;
      throw refuseField("conflict", "managedUsers", message);
    }
  }

  checkRemoval(key: TenantKey): void {
    const organizations = this.#organizations(key);
    if (organizations.length === 0) return;
    throw new Refusal("conflict", {
      problem: `The enterprise still has the organizations ${quoteAll(organizations)}. Delete or move them first.`,
    });
  }

  /** The organizations whose own IdP these settings put out of use, by giving their enterprise its first. */
  displacedBy(key: TenantKey, resolved: ResolvedSettings): TenantKey[] {
    return resolved.idp && !this.#hasIdp(key)
      ? this.#organizations(key, "AND own_idp").map((slug) => `orgs/${slug}` as const)
      : [];
  }

  /**
   * Where these settings have another tenant sign some people in, that tenant and the one that has done so until now. An
   * organization with no IdP counts as its enterprise's, even before that has one.
   */
  handovers(key: TenantKey, { idp, settings }: ResolvedSettings): Handover[] {
    if (kindOf(key) === "enterprises") {
      const organizations = this.#hasIdp(key) === Boolean(idp) ? [] : this.#organizations(key, "AND own_idp");
      return organizations.map((slug) => (idp ? { from: `orgs/${slug}`, to: key } : { from: key, to: `orgs/${slug}` }));
    }
    const through = (slug: string | null | undefined, hasOwn: unknown): TenantKey =>
      slug && (!hasOwn || this.#hasIdp(`enterprises/${slug}`)) ? `enterprises/${slug}` : key;
    const [was] = this.#tables.read<{ enterprise: string | null; own_idp: number }>(
      "SELECT * FROM tenants WHERE key = ?",
      key,
    );
    const [from, to] = [was && through(was.enterprise, was.own_idp), through(settings.enterprise, idp)];
    return from && from !== to ? [{ from, to }] : [];
  }

  /** Takes the hosts of these settings, and gives up none. */
  reserve(config: Config, key: TenantKey, resolved: ResolvedSettings): void {
    for (const [host] of hostsOf(config, key, resolved)) {
      this.#tables.write("INSERT OR IGNORE INTO hosts VALUES (?, ?, FALSE)", host, key);
    }
  }

  /** Makes the tables say exactly what the tenant has, and returns how its hosts have changed since the last time. */
  match(config: Config, key: TenantKey, resolved: ResolvedSettings | null): { gained: string[]; lost: string[] } {
    this.#tables.write("DELETE FROM tenants WHERE key = ?", key);
    if (resolved) {
      const { enterprise = null, managedUsers } = resolved.settings;
      const flags = [resolved.idp, managedUsers].map((value) => (value ? 1 : 0));
      this.#tables.write("INSERT INTO tenants VALUES (?, ?, ?, ?)", key, enterprise, ...flags);
    }
    const kept = JSON.stringify(resolved ? hostsOf(config, key, resolved).map(([host]) => host) : []);
    const hosts = (change: string, ...bindings: string[]): string[] =>
      this.#tables.write<{ host: string }>(`${change} RETURNING host`, key, ...bindings).map(({ host }) => host);
    const lost = hosts(`DELETE FROM hosts WHERE tenant = ? AND host NOT ${IN_LIST}`, kept);
    return { lost, gained: hosts("UPDATE hosts SET settled = TRUE WHERE tenant = ? AND NOT settled") };
  }

  #hasIdp(key: TenantKey): boolean {
    return this.#tables.read("SELECT 1 FROM tenants WHERE key = ? AND own_idp", key).length > 0;
  }

  #checkEnterprise(slug: string, ownIdp: boolean): void {
    const [enterprise] = this.#tables.read<{ managed: number }>(
      "SELECT managed FROM tenants WHERE key = ?",
      `enterprises/${slug}`,
    );
    if (!enterprise) {
      throw refuseField("invalid_request", "enterprise", `There is no enterprise ${quote(slug)}. Create it first.`);
    }
    if (enterprise.managed && ownIdp) {
      const message = `The enterprise ${quote(slug)} has managed users, so its organizations cannot have an IdP of their own.`;
      throw refuseField("conflict", "idp", message);
    }
  }

  #organizations(key: TenantKey, condition = ""): string[] {
    if (kindOf(key) !== "enterprises") return [];
    const query = `SELECT key FROM tenants WHERE enterprise = ? ${condition}`;
    return this.#tables.read<{ key: TenantKey }>(query, slugOf(key)).map((row) => slugOf(row.key));
  }
}

/** What an organization's own administrator is told, once their request has been let in. */
export function throughEnterprise(): Refusal {
  return new Refusal("unauthenticated", { problem: "This organization now signs in through its enterprise." });
}

/** One app can have the base host, if its URL is exactly BASE_URL. */
function reservedFor(config: Config, host: string, field: string, { settings }: ResolvedSettings): string | null {
  if (host === config.admin?.hostname) return "the console";
  const isRootApp = field !== "subdomain" && settings.apps?.some(({ url }) => url === config.base.origin);
  return host === config.base.hostname && !isRootApp ? "BASE_URL" : null;
}

function hostsOf(config: Config, key: TenantKey, resolved: ResolvedSettings): [host: string, field: string][] {
  const apps = appHosts(resolved).map((host, index): [string, string] => [host, `apps[${index}].url`]);
  const subdomain = subdomainOf(config, { key, settings: resolved.settings });
  return subdomain ? [[subdomain, "subdomain"], ...apps] : apps;
}

/** Releases up to 0.3.0 told the Registry nothing of origins, so it has to read each of their tenants once. */
export const UNREAD_SCHEMA = `
  CREATE TABLE unread (key TEXT PRIMARY KEY) WITHOUT ROWID;
  INSERT INTO unread SELECT key FROM tenants UNION SELECT key FROM unsettled;`;

/** Each is a call to an object, and the free plan allows an invocation 1,000 of those. */
const BATCH_SIZE = 100;

export class UnreadTenants {
  readonly #tables: Tables;
  readonly #read: (key: TenantKey) => Promise<void>;
  readonly #mutex = new Mutex();

  /** `read` stores what the tenant has, if `take` says that it is still unread by then. It throws if it cannot tell. */
  constructor(tables: Tables, read: (key: TenantKey) => Promise<void>) {
    this.#tables = tables;
    this.#read = read;
  }

  get isEmpty(): boolean {
    return this.#some(1).length === 0;
  }

  /** Says whether the tenant was unread until now. */
  take(key: TenantKey): boolean {
    return this.#tables.write("DELETE FROM unread WHERE key = ? RETURNING key", key).length > 0;
  }

  async readOne(key: TenantKey): Promise<void> {
    if (this.#tables.read("SELECT 1 FROM unread WHERE key = ?", key).length > 0) await this.#read(key);
  }

  /** Says whether any was read. */
  readBatch(): Promise<boolean> {
    return this.#mutex.run(async () => {
      const reads = this.#some(BATCH_SIZE).map((key) => this.#read(key).then(() => true, logRetry));
      return (await Promise.all(reads)).includes(true);
    });
  }

  /** For an answer that any tenant could change. Only the operator is told which tenants are missing. */
  requireNone(forOperator: boolean): void {
    const some = this.#some(3);
    if (some.length === 0) return;
    const named = forOperator ? `, such as ${quoteAll(some)}` : "";
    throw new Refusal("unavailable", {
      problem: `After an upgrade, samlgate has yet to read the origins of some tenants${named}.`,
      fix: "Try again in a minute.",
    });
  }

  /** In no fixed order, so that tenants that cannot be reached do not hold up the others. */
  #some(limit: number): TenantKey[] {
    const query = "SELECT key FROM unread ORDER BY random() LIMIT ?";
    return this.#tables.read<{ key: TenantKey }>(query, limit).map(({ key }) => key);
  }
}
