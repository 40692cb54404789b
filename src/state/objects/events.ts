import { log } from "../../platform/log.ts";
import { toRefusal } from "../../platform/refusal.ts";
import type { TenantRecord } from "../../policy/record.ts";
import type { NewEvent } from "../audit/event.ts";
import { type Env, refusalLog, tenantObject } from "./env.ts";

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
