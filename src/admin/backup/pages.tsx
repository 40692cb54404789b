/** The cards of the Settings tab that show a tenant's backups, and what deleting it keeps. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { DAY, iso, readableTime } from "../../base/time.ts";
import { BACKUPS_KEPT } from "../../state/tenants/backup-schedule.ts";
import { KEPT_FOR } from "../../state/tenants/shelf.ts";
import { Card, Code, CopyValue, Dangerous, Empty, Relative, Table } from "../ui/parts.tsx";
import type { OpenTenant } from "../ui/route.ts";
import type { BackupView } from "./operations.ts";

const COMMAND = "npx --no-install samlgate";

export function Backups({ tenant, backups }: { tenant: OpenTenant; backups: BackupView[] }): JSX.Element {
  const { record, lastBackupAt } = tenant;
  const rows = backups.map(({ id, takenAt, members, isUnderMasterKey }) => [
    <>
      <time datetime={takenAt}>{readableTime(Date.parse(takenAt))}</time>
      {!isUnderMasterKey && <p class="small muted">Needs an earlier MASTER_KEY</p>}
    </>,
    members.toLocaleString("en"),
    <Code text={id} />,
  ]);
  return (
    <>
      <Card
        heading="Automatic backups"
        lead={`This tenant backs itself up on each day that it has changed, and keeps the latest ${BACKUPS_KEPT}. They have its settings, keys, members and bans, but not its audit log.`}
      >
        <CopyValue label="Command to restore a lost tenant" value={`${COMMAND} restore --automatic ${record.key}`} />
      </Card>
      <Table columns={["Taken", "Members", "ID"]} rows={rows}>
        <Empty heading="No backup yet" text="The first is taken within a minute, and can take another to be listed." />
      </Table>
      <Card heading="A copy outside Cloudflare" lead="The command saves a file, which has the audit log too.">
        <p>
          {lastBackupAt === undefined ? (
            "No file has been saved of this tenant."
          ) : (
            <>
              The last file was saved <Relative at={iso(lastBackupAt)} />.
            </>
          )}
        </p>
        <CopyValue label="Command to save one now" value={`${COMMAND} backup backups/by-hand ${record.key}`} />
      </Card>
    </>
  );
}

export function Deletion({ tenant: { here, record } }: { tenant: OpenTenant }): JSX.Element {
  return (
    <Card heading="Delete" lead="Its apps stop answering, its sessions end, and its hosts are free for other tenants.">
      <p class="notice info">
        Its settings, keys, members, bans, tokens and audit log are kept for {KEPT_FOR / DAY} days, until{" "}
        {readableTime(Date.now() + KEPT_FOR)}. Until then you can undelete it from the list of tenants, and no other
        tenant can take its name. After that it is erased, with its automatic backups.
      </p>
      <Dangerous
        to={`${here}/delete`}
        fields={{ revision: String(record.revision) }}
        label="Delete this tenant"
        effect={`This deletes ${record.key} at once, and not in a draft.`}
      />
    </Card>
  );
}
