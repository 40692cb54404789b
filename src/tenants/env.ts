import type { RuntimeEnv } from "../runtime/config.ts";
import type { TenantKey } from "./names.ts";
import type { Registry } from "./registry-object.ts";
import type { Tenant } from "./tenant-object.ts";

/** A Durable Object as its callers see it: every method is a call that may fail. */
export type Stub<T> = {
  [Name in Exclude<keyof T, "alarm" | "fetch">]: T[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

export interface Namespace<T> {
  getByName(name: string): Stub<T>;
}

export interface TenantEnv extends RuntimeEnv {
  TENANT: Namespace<Tenant>;
  REGISTRY: Namespace<Registry>;
  /** All that a Tenant object asks of a Member object. */
  MEMBER: Namespace<{ revokeThrough(serial: number): void }>;
}

export function tenantObject(env: TenantEnv, key: TenantKey): Stub<Tenant> {
  return env.TENANT.getByName(key);
}

type RefusalLog = Pick<Stub<Tenant>, "record" | "events" | "countEvents" | "erase">;

/**
 * Anyone can cause a refusal, so a tenant's refusals are kept by a second Tenant object that holds nothing else.
 * A flood can overload that one and fill its log, and the first goes on signing people in.
 */
export function refusalLog(env: TenantEnv, { key, instance }: { key: TenantKey; instance: string }): RefusalLog {
  return env.TENANT.getByName(`${key}/refusals/${instance}`);
}

export function registry(env: TenantEnv): Stub<Registry> {
  return env.REGISTRY.getByName("registry");
}
