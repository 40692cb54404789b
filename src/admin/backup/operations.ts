import { laterPart } from "../../state/backup/format.ts";
import { tenantObject } from "../../state/objects/env.ts";
import { type Operation, TENANT, typed } from "../api/operation.ts";
import { beginBackup, readPart } from "./backups.ts";
import { addPart, beginRestore } from "./restores.ts";
import { backupPart, newRestore, partRequest, restoreState } from "./schemas.ts";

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
