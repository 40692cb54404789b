/** The way to each Durable Object: which calls may be repeated, and what this isolate learns or forgets by each. */
import { forgetChecks } from "../../platform/cache.ts";
import type { PlatformEnv } from "../../platform/config.ts";
import { log } from "../../platform/log.ts";
import { toRefusal } from "../../platform/refusal.ts";
import { client, type Namespace, REPEATABLE, type Rules, type Stub } from "../../platform/rpc.ts";
import { refusalLogName, type TenantKey } from "../../policy/names.ts";
import type { TenantRecord } from "../../policy/record.ts";
import type { NewEvent } from "../audit/log.ts";
import type { MemberSessions } from "../sessions/store.ts";
import { forgetTenant, rememberTenant } from "../tenants/published.ts";
import type { Login } from "./login.ts";
import type { Registry } from "./registry.ts";
import type { TenantParts } from "./tenant.ts";

/** The Worker's bindings, variables and secrets. */
export interface Env extends PlatformEnv {
  TENANT: Namespace<TenantParts>;
  REGISTRY: Namespace<Registry>;
  MEMBER: Namespace<MemberSessions>;
  LOGIN: {
    newUniqueId(): DurableObjectId;
    idFromString(id: string): DurableObjectId;
    get(id: DurableObjectId): Stub<Login>;
  };
}

/** A call that fails may have made its change all the same. */
const FORGETS = { onAnswer: forgetChecks, onFailure: forgetChecks };
const REMEMBERS = { onAnswer: (_key: string, record: TenantRecord | null) => record && rememberTenant(record) };
const BRINGS_BACK = {
  onAnswer(_name: string, record: TenantRecord): void {
    rememberTenant(record);
    forgetChecks(record.key);
  },
};
/** For a call that answers with the Member objects whose sessions it has changed. */
const CHANGES_MEMBERS = { ...FORGETS, onAnswer: (key: string, objects: string[]) => forgetAll([key, ...objects]) };

function forgetAll(objects: string[]): void {
  for (const object of objects) forgetChecks(object);
}

const TENANT_RULES: Rules<TenantParts> = {
  settings: {
    record: REPEATABLE,
    state: { ...REPEATABLE, onAnswer: (_key, state) => state && rememberTenant(state.record) },
    draft: REPEATABLE,
    change: { onAnswer: (_key, state) => rememberTenant(state.record) },
    refreshForUnknownSigner: REMEMBERS,
  },
  shelf: { state: REPEATABLE },
  members: {
    admit: { onAnswer: (_key, { updated }) => forgetAll(updated) },
    tryAdmit: REPEATABLE,
    search: REPEATABLE,
    details: REPEATABLE,
    deleted: REPEATABLE,
    objectsNamed: REPEATABLE,
    transientObjectsIn: REPEATABLE,
    emailHolders: REPEATABLE,
    act: CHANGES_MEMBERS,
    merge: CHANGES_MEMBERS,
    forgetIds: REPEATABLE,
  },
  tokens: { list: REPEATABLE, revoke: FORGETS },
  grants: {
    // Repeating a refresh gives the same successor. One that is refused may have revoked its grant.
    refresh: { ...REPEATABLE, onFailure: forgetChecks },
    giveUp: { ...REPEATABLE, onAnswer: forgetChecks },
    revokeReplayed: { ...REPEATABLE, ...FORGETS },
  },
  scim: {
    serve: { onAnswer: (key, { objects }) => objects && forgetAll([key, ...objects]) },
    status: REPEATABLE,
    groups: REPEATABLE,
    group: REPEATABLE,
  },
  clients: { addSession: REPEATABLE, endSessions: REPEATABLE, endLapsedSessions: REPEATABLE },
  audit: { events: REPEATABLE },
  backups: { read: REPEATABLE },
  restores: { openAutomatic: REPEATABLE, add: REPEATABLE, addChunk: REPEATABLE },
};

const REGISTRY_RULES: Rules<Registry> = {
  list: REPEATABLE,
  listShelved: REPEATABLE,
  signOut: REPEATABLE,
  hasSignedOut: REPEATABLE,
  writeSettings: {
    onAnswer(_name, { state }) {
      if (!state) return;
      rememberTenant(state.record);
      forgetChecks(state.record.key);
    },
  },
  restoreTenant: BRINGS_BACK,
  undeleteTenant: BRINGS_BACK,
  removeTenant: { onAnswer: (_name, { key, revision = Date.now() }) => forgetTenant(key, revision) },
};

const MEMBER_RULES: Rules<MemberSessions> = {
  hasUsed: REPEATABLE,
  endBrowser: { ...REPEATABLE, ...FORGETS },
  endSession: FORGETS,
  logOut: FORGETS,
};

export function tenantObject(env: Env, key: TenantKey): Stub<TenantParts> {
  return client(env.TENANT, key, TENANT_RULES);
}

/**
 * Anyone can cause a refusal, so a tenant's refusals are kept by a second Tenant object that holds nothing else.
 * A flood can overload that one and fill its log, and the first goes on signing people in.
 */
export function refusalLog(env: Env, tenant: Pick<TenantRecord, "key" | "instance">): Stub<TenantParts>["audit"] {
  return client(env.TENANT, refusalLogName(tenant), TENANT_RULES).audit;
}

export function registry(env: Env): Stub<Registry> {
  return client(env.REGISTRY, "registry", REGISTRY_RULES);
}

export function memberObject(env: Env, name: string): Stub<MemberSessions> {
  return client(env.MEMBER, name, MEMBER_RULES);
}

/** Adds something that has happened at the edge to the tenant's audit log if that can be reached, and logs it anyway. */
export async function recordEvent(env: Env, tenant: TenantRecord | null, event: NewEvent): Promise<void> {
  const { type, ...fields } = event;
  const id = tenant ? await store(env, tenant, event) : undefined;
  log({ event: type, tenant: tenant?.key, id, ...fields });
}

async function store(env: Env, tenant: TenantRecord, event: NewEvent): Promise<number | undefined> {
  try {
    return await (event.type === "refusal" ? refusalLog(env, tenant) : tenantObject(env, tenant.key).audit).record(
      event,
    );
  } catch (error) {
    log({ event: "audit_unavailable", tenant: tenant.key, received: toRefusal(error).diagnosis.received });
    return undefined;
  }
}
