import { log } from "../runtime/log.ts";
import { toRefusal } from "../runtime/refusal.ts";
import type { NewEvent } from "./audit-event.ts";
import { refusalLog, type TenantEnv, tenantObject } from "./env.ts";
import type { TenantRecord } from "./record.ts";

/** Logs something that has happened at the edge, and adds it to the tenant's audit log if that can be reached. */
export async function recordEvent(env: TenantEnv, tenant: TenantRecord | null, event: NewEvent): Promise<void> {
  const { type, ...fields } = event;
  log({ event: type, tenant: tenant?.key, ...fields });
  if (!tenant) return;
  try {
    await (type === "refusal" ? refusalLog(env, tenant) : tenantObject(env, tenant.key)).record(event);
  } catch (error) {
    log({ event: "audit_unavailable", tenant: tenant.key, received: toRefusal(error).diagnosis.received });
  }
}
