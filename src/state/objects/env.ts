/** The way from the Worker to each Durable Object. */
import type { PlatformEnv } from "../../platform/config.ts";
import type { Namespace, Stub } from "../../platform/rpc.ts";
import { refusalLogName, type TenantKey } from "../tenants/names.ts";
import type { TenantRecord } from "../tenants/record.ts";
import type { Login } from "./login.ts";
import type { Member } from "./member.ts";
import type { Registry } from "./registry.ts";
import type { Tenant } from "./tenant.ts";

/** The Worker's bindings, variables and secrets. */
export interface Env extends PlatformEnv {
  TENANT: Namespace<Tenant>;
  REGISTRY: Namespace<Registry>;
  MEMBER: Namespace<Member>;
  LOGIN: {
    newUniqueId(): DurableObjectId;
    idFromString(id: string): DurableObjectId;
    get(id: DurableObjectId): Stub<Login>;
  };
}

export function tenantObject(env: Env, key: TenantKey): Stub<Tenant> {
  return env.TENANT.getByName(key);
}

type RefusalLog = Pick<Stub<Tenant>, "record" | "events" | "countEvents" | "dailyCounts" | "restoreRefusals">;

/**
 * Anyone can cause a refusal, so a tenant's refusals are kept by a second Tenant object that holds nothing else.
 * A flood can overload that one and fill its log, and the first goes on signing people in.
 */
export function refusalLog(env: Env, tenant: Pick<TenantRecord, "key" | "instance">): RefusalLog {
  return env.TENANT.getByName(refusalLogName(tenant));
}

export function registry(env: Env): Stub<Registry> {
  return env.REGISTRY.getByName("registry");
}
