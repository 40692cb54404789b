/** Lists a tenant's automatic backups, and reads the tenant as a new backup, one part for each call. */
import * as z from "zod";
import { iso } from "../../base/time.ts";
import { refuseField } from "../../platform/refusal.ts";
import type { TenantKey } from "../../policy/names.ts";
import { listBackups } from "../../state/backup/archive.ts";
import { contents, headerPart, laterPart } from "../../state/backup/format.ts";
import { signingKeyId } from "../../state/backup/signing.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { BackupPart as ReadPart } from "../../state/objects/tenant-backups.ts";
import type { Admin } from "../access.ts";
import { operation, pageOf, TENANT, time } from "../api/operation.ts";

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

const backupView = contents.omit({ events: true }).extend({
  id: z.string(),
  takenAt: time.describe("The moment that it shows."),
  rows: z.int().describe("About how many rows restoring it writes."),
  isUnderMasterKey: z.boolean().describe("Whether it can be restored with no other key than the present MASTER_KEY."),
});
export type BackupView = z.output<typeof backupView>;

async function viewBackups({ env }: Admin, key: TenantKey): Promise<BackupView[]> {
  return (await listBackups(env.PUBLISHED, key)).map(
    ({ id, takenAt, members, scimUsers, scimGroups, rows, keyId }) => ({
      ...{ id, takenAt: iso(takenAt), members, scimUsers, scimGroups, rows },
      isUnderMasterKey: keyId === signingKeyId(env),
    }),
  );
}

/** None has a scope, as a backup holds a tenant's keys. */
export const BACKUP_OPERATIONS = {
  listBackups: operation({
    method: "GET",
    path: `${TENANT}/backups`,
    summary: "List the automatic backups, newest first, also of a tenant that is gone",
    output: pageOf(backupView),
    run: async (call) => ({ items: await viewBackups(call, call.key()), cursor: null }),
  }),
  beginBackup: operation({
    method: "POST",
    path: `${TENANT}/backups`,
    summary: "Begin a backup of the tenant as it is now, and give its first part",
    output: backupPart,
    statuses: [201],
    async run(call) {
      const { key } = (await call.tenant()).record;
      const first = await tenantObject(call.env, key).backups.begin();
      return sealed(call, key, first.part.id, first);
    },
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

/** The object's answer, with its cursor sealed so that the caller can only give it back. */
async function sealed({ config }: Admin, key: TenantKey, id: string, read: ReadPart): Promise<BackupPart> {
  const cursor = read.cursor && (await config.cookies.seal(JSON.stringify(read.cursor), sealedFor(key, id)));
  return { id, part: read.part, cursor };
}

async function readPart(admin: Admin, key: TenantKey, id: string, cursor: string): Promise<BackupPart> {
  const opened = await admin.config.cookies.open(cursor, sealedFor(key, id));
  if (opened === null) throw refuseField("invalid_request", "cursor", "Must be a cursor of this backup.");
  return sealed(admin, key, id, await tenantObject(admin.env, key).backups.read(id, JSON.parse(opened)));
}

function sealedFor(key: TenantKey, id: string): string {
  return `backup ${key} ${id}`;
}
