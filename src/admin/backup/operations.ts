import * as z from "zod";
import { iso } from "../../base/time.ts";
import { refuseField } from "../../platform/refusal.ts";
import {
  type Counts,
  FORMAT,
  FORMAT_VERSION,
  headerPart,
  laterPart,
  type Rows,
  tally,
  withDigest,
} from "../../state/backup/format.ts";
import type { Position } from "../../state/backup/snapshot.ts";
import { refusalLog, tenantObject } from "../../state/objects/env.ts";
import type { TenantKey } from "../../state/tenants/names.ts";
import type { Admin } from "../admin.ts";
import { type Operation, TENANT, typed } from "../api/operation.ts";
import { addPart, beginRestore } from "./restores.ts";

const cursor = z.string().max(1024 * 1024);

export const partRequest = z.strictObject({ cursor: cursor.describe("The cursor that came with the part before.") });

export const backupPart = z.object({
  id: z.string(),
  part: z.union([headerPart, laterPart]).describe("Keep each as it is, with its fields in this order."),
  cursor: cursor.nullable().describe("Null with the last part."),
});
export type BackupPart = z.output<typeof backupPart>;

export const newRestore = z.strictObject({
  header: headerPart.describe("The backup's first part."),
  tokens: z.boolean().default(true).describe("With false, no token of any kind is restored."),
  newKeys: z.boolean().default(false).describe("Makes new keys in place of the backup's."),
});

export const restoreState = z.object({
  id: z.string(),
  done: z.boolean().describe("Whether the tenant has been restored from this backup, and is being served."),
});
export type RestoreState = z.output<typeof restoreState>;

/** Reads a tenant as a backup, one part for each call. All that the next call needs to know is sealed in its cursor. */

interface Cursor {
  instance: string;
  digest: string;
  counts: Counts;
  /** The tables come first. Then come the refusals, which another object keeps, from the newest back. */
  next: Position | { refusalsBefore?: number };
}

const REFUSALS_PER_PART = 200;

export async function beginBackup(admin: Admin, key: TenantKey): Promise<BackupPart> {
  const { id, takenAt, schema, values } = await tenantObject(admin.env, key).backups.begin();
  const about = { id, tenant: key, takenAt: iso(takenAt), baseUrl: admin.config.base.origin };
  const part = withDigest("", { format: FORMAT, version: FORMAT_VERSION, ...about, schema, values } as const);
  const cursor: Cursor = { instance: values.record.instance, digest: part.digest, counts: {}, next: { table: 0 } };
  return { id, part, cursor: await seal(admin, key, id, cursor) };
}

export async function readPart(admin: Admin, key: TenantKey, id: string, sealed: string): Promise<BackupPart> {
  const opened = await admin.config.cookies.open(sealed, sealedFor(key, id));
  if (opened === null) throw refuseField("invalid_request", "cursor", "Must be a cursor of this backup.");
  const cursor: Cursor = JSON.parse(opened);
  const found = await readNext(admin, key, id, cursor);
  if (!found) return { id, part: withDigest(cursor.digest, { counts: cursor.counts }), cursor: null };
  const part = withDigest(cursor.digest, found.page) as BackupPart["part"];
  const after = { ...cursor, digest: part.digest, counts: tally(cursor.counts, found.page), next: found.next };
  return { id, part, cursor: await seal(admin, key, id, after) };
}

async function readNext(
  { env }: Admin,
  key: TenantKey,
  id: string,
  { instance, next }: Cursor,
): Promise<{ page: Rows | { refusals: unknown[] }; next: Cursor["next"] } | null> {
  const rows = "table" in next && (await tenantObject(env, key).backups.read(id, next));
  if (rows) return rows;
  const query = { before: "table" in next ? undefined : next.refusalsBefore, limit: REFUSALS_PER_PART };
  const refusals = await refusalLog(env, { key, instance }).events(query);
  return refusals.length > 0 ? { page: { refusals }, next: { refusalsBefore: refusals.at(-1)?.id } } : null;
}

function seal({ config }: Admin, key: TenantKey, id: string, cursor: Cursor): Promise<string> {
  return config.cookies.seal(JSON.stringify(cursor), sealedFor(key, id));
}

function sealedFor(key: TenantKey, id: string): string {
  return `backup ${key} ${id}`;
}

/** None has a scope: a backup holds a tenant's keys, and a restore claims hosts. */
export const BACKUP_OPERATIONS: Operation[] = [
  {
    method: "POST",
    path: `${TENANT}/backups`,
    id: "beginBackup",
    summary: "Begin a backup of the tenant as it is now, and give its first part",
    response: backupPart,
    statuses: [201],
    run: async (call) => beginBackup(call, (await call.tenant()).record.key),
  },
  typed({
    method: "POST",
    path: `${TENANT}/backups/:id/parts`,
    id: "readBackupPart",
    summary: "Give a backup's next part",
    body: partRequest,
    response: backupPart,
    run: (call) => readPart(call, call.key(), call.param("id"), call.body().cursor),
  }),
  {
    method: "POST",
    path: `${TENANT}/backups/:id/finish`,
    id: "finishBackup",
    summary: "End a backup, and record that it has been saved",
    run: async ({ env, key, param, actor }) => await tenantObject(env, key()).backups.finish(param("id"), actor),
  },
  {
    method: "DELETE",
    path: `${TENANT}/backups/:id`,
    id: "cancelBackup",
    summary: "Give up a backup that has not ended",
    run: ({ env, key, param }) => tenantObject(env, key()).backups.cancel(param("id")),
  },
  {
    method: "POST",
    path: `${TENANT}/restores`,
    id: "beginRestore",
    summary: "Begin to restore a tenant that does not exist, from a backup's first part",
    body: newRestore,
    maxBodyMiB: 10,
    response: restoreState,
    run: (call) => beginRestore(call, call.key(), call.sent),
  },
  {
    method: "POST",
    path: `${TENANT}/restores/:id/parts`,
    id: "addRestorePart",
    summary: "Send the backup's next part. With the last, the tenant is made",
    body: laterPart,
    maxBodyMiB: 10,
    response: restoreState,
    run: (call) => addPart(call, call.key(), call.param("id"), call.sent),
  },
  {
    method: "DELETE",
    path: `${TENANT}/restores/:id`,
    id: "cancelRestore",
    summary: "Give up a restore that has not ended, and erase what has arrived",
    run: async ({ env, key, param }) => await tenantObject(env, key()).restores.cancel(param("id")),
  },
];
