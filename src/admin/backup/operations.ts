/** Reads a tenant as a backup, one part for each call. All that the next call needs to know is sealed in its cursor. */
import * as z from "zod";
import { iso } from "../../base/time.ts";
import { refuseField } from "../../platform/refusal.ts";
import type { TenantKey } from "../../policy/names.ts";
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
import type { Admin } from "../access.ts";
import { operation, TENANT } from "../api/operation.ts";

const sealedCursor = z.string().max(1024 * 1024);

const partRequest = z.strictObject({
  cursor: sealedCursor.describe("The cursor that came with the part before."),
});

const backupPart = z.object({
  id: z.string(),
  part: z.union([headerPart, laterPart]).describe("Keep each as it is, with its fields in this order."),
  cursor: sealedCursor.nullable().describe("Null with the last part."),
});
type BackupPart = z.output<typeof backupPart>;

/** None has a scope, as a backup holds a tenant's keys. */
export const BACKUP_OPERATIONS = {
  beginBackup: operation({
    method: "POST",
    path: `${TENANT}/backups`,
    summary: "Begin a backup of the tenant as it is now, and give its first part",
    output: backupPart,
    statuses: [201],
    run: async (call) => beginBackup(call, (await call.tenant()).record.key),
  }),
  readBackupPart: operation({
    method: "POST",
    path: `${TENANT}/backups/:id/parts`,
    summary: "Give a backup's next part",
    input: partRequest,
    output: backupPart,
    run: (call, { cursor }) => readPart(call, call.key(), call.params.id, cursor),
  }),
  finishBackup: operation({
    method: "POST",
    path: `${TENANT}/backups/:id/finish`,
    summary: "End a backup, and record that it has been saved",
    run: ({ env, key, params, actor }) => tenantObject(env, key()).backups.finish(params.id, actor),
  }),
  cancelBackup: operation({
    method: "DELETE",
    path: `${TENANT}/backups/:id`,
    summary: "Give up a backup that has not ended",
    run: ({ env, key, params }) => tenantObject(env, key()).backups.cancel(params.id),
  }),
};

interface Cursor {
  instance: string;
  digest: string;
  counts: Counts;
  /** The tables come first. Then come the refusals, which another object keeps, from the newest back. */
  next: Position | { refusalsBefore?: number };
}

const REFUSALS_PER_PART = 200;

async function beginBackup(admin: Admin, key: TenantKey): Promise<BackupPart> {
  const { id, takenAt, schema, values } = await tenantObject(admin.env, key).backups.begin();
  const about = { id, tenant: key, takenAt: iso(takenAt), baseUrl: admin.config.base.origin };
  const part = withDigest("", { format: FORMAT, version: FORMAT_VERSION, ...about, schema, values } as const);
  const cursor: Cursor = { instance: values.record.instance, digest: part.digest, counts: {}, next: { table: 0 } };
  return { id, part, cursor: await seal(admin, key, id, cursor) };
}

async function readPart(admin: Admin, key: TenantKey, id: string, sealed: string): Promise<BackupPart> {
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
