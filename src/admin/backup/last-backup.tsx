/** What an operator should know before deleting a tenant: whether a restore could undo it, and what that would still lose. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { iso, readableTime } from "../../base/time.ts";
import type { TenantDetails } from "../tenants/tenants.ts";
import { CopyValue, Relative } from "../ui/parts.tsx";

export function LastBackup({ tenant: { record, lastBackupAt } }: { tenant: TenantDetails }): JSX.Element {
  return (
    <>
      {lastBackupAt === undefined ? (
        <p class="notice warn">
          This tenant has never been backed up. If you delete it and make it again, every member gets a new ID, so the
          apps no longer know them. Suspended and deactivated people can sign in again, no token works, and the IdP
          needs our new certificates.
        </p>
      ) : (
        <p class="notice info">
          It was last backed up <Relative at={iso(lastBackupAt)} />, on {readableTime(lastBackupAt)}. If you still have
          that file, a restore brings back its keys, members and audit log as they were then. Every change since is
          lost, and so are its sessions, drafts, set-up links, admin tokens and OAuth grants.
        </p>
      )}
      <CopyValue
        label="Command to back it up now"
        value={`npx --no-install samlgate backup backups/by-hand ${record.key}`}
      />
    </>
  );
}
