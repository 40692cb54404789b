import { log } from "../../platform/log.ts";
import { toRefusal } from "../../platform/refusal.ts";
import type { NewEvent } from "../audit/event.ts";
import type { TenantRecord } from "../tenants/record.ts";
import { type Env, refusalLog, tenantObject } from "./env.ts";

/** Logs something that has happened at the edge, and adds it to the tenant's audit log if that can be reached. */
export async function recordEvent(env: Env, tenant: TenantRecord | null, event: NewEvent): Promise<void> {
  const { type, ...fields } = event;
  log({ event: type, tenant: tenant?.key, ...fields });
  if (!tenant) return;
  try {
    await (type === "refusal" ? refusalLog(env, tenant) : tenantObject(env, tenant.key)).record(event);
  } catch (error) {
    log({ event: "audit_unavailable", tenant: tenant.key, received: toRefusal(error).diagnosis.received });
  }
}
