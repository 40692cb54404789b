/** Takes a backup's parts in order, and makes the tenant when the last has arrived. */
import { Refusal } from "../../platform/refusal.ts";
import { validate } from "../../platform/validate.ts";
import type { AuditEvent } from "../../state/audit/event.ts";
import { type Header, type LaterPart, requireDigest, requireKnownFormat, schemaOf } from "../../state/backup/format.ts";
import { refusalLog, registry, tenantObject } from "../../state/objects/env.ts";
import { appsAddedAt } from "../../state/tenants/added-apps.ts";
import type { TenantKey } from "../../state/tenants/names.ts";
import type { Admin } from "../admin.ts";
import { keysFor, valuesOf } from "./header.ts";
import { newRestore, type RestoreState } from "./schemas.ts";

/** Nothing is written unless the tenant could be restored as things are now. */
export async function beginRestore({ env, config }: Admin, key: TenantKey, body: unknown): Promise<RestoreState> {
  const { header } = Object(body) as { header: Header };
  requireKnownFormat(header);
  const { tokens, newKeys } = validate(newRestore, body);
  requireDigest("", header);
  const { record, ...values } = valuesOf(config, key, header);

  const live = (await tenantObject(env, key).settings.state())?.record;
  if (live?.restored?.backup.id === header.id) return { id: live.restored.id, done: true };
  if (live) {
    throw new Refusal("conflict", {
      problem: `The tenant ${key} exists, and a restore goes only into one that does not.`,
      fix: "To go back to this backup, first back up what is there to another folder, and delete the tenant.",
    });
  }
  await registry(env).checkBackup(record);
  const keys = await keysFor(config, record, newKeys);
  // An enterprise keeps the personal tokens and grants for its organization's apps. None opens an app added after it.
  const apps = !tokens && { appsAddedAt: appsAddedAt(undefined, record.settings, Date.now()) };
  const plan = {
    backup: { id: header.id, takenAt: Date.parse(header.takenAt) },
    schema: header.schema,
    digest: header.digest,
    values: { ...values, record: { ...record, ...keys, ...apps } },
    withTokens: tokens,
    hasNewKeys: newKeys,
  };
  return { id: await tenantObject(env, key).restores.begin(plan), done: false };
}

export async function addPart({ env, actor }: Admin, key: TenantKey, id: string, body: unknown): Promise<RestoreState> {
  validate(schemaOf(body), body);
  // What was validated is a copy, with its fields in another order than the digest covers.
  const part = body as LaterPart;
  const record = await tenantObject(env, key).restores.add(id, part);
  if ("refusals" in part) await refusalLog(env, record).restoreRefusals(part.refusals as AuditEvent[]);
  if (!("counts" in part)) return { id, done: false };
  await registry(env).restoreTenant(record, id, part, actor);
  return { id, done: true };
}
