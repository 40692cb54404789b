/** Deleting a tenant, the list of those that are shelved, and bringing one back. */
import * as z from "zod";
import { iso } from "../../base/time.ts";
import { logRetry } from "../../platform/log.ts";
import { Refusal } from "../../platform/refusal.ts";
import { registry, tenantObject } from "../../state/objects/env.ts";
import { isSealedUnderCurrentKey } from "../../state/tenants/keys.ts";
import { erasedAt } from "../../state/tenants/shelf.ts";
import { type Admin, toPage } from "../access.ts";
import { type Call, operation, TENANT, time } from "../api/operation.ts";
import { lastBackup, tenantFilter, tenantPageOf, tenantView, viewLastBackup, viewTenant } from "./tenant-view.ts";
import { getTenant, lostAmong, noSuchTenant, type TenantPage } from "./tenants.ts";

const shelvedView = z.object({
  tenant: z.string().describe("As in orgs/acme."),
  name: z.string().nullable(),
  deletedAt: time,
  erasedAt: time.describe("It can be undeleted until then."),
  isUnderMasterKey: z.boolean().describe("Whether its keys are sealed under the present MASTER_KEY."),
  lastBackup,
});
export type ShelvedView = z.output<typeof shelvedView>;

const deletion = z.strictObject({
  purge: z.enum(["true", "false"]).optional().describe("With true, a live, shelved or lost tenant is erased at once."),
});

/** The cursor is the last tenant's key. Reading a shelf also seals it under the current MASTER_KEY. */
export async function listShelved(admin: Admin, size: number, cursor = ""): Promise<TenantPage<ShelvedView>> {
  const page = toPage(await registry(admin.env).listShelved(cursor, size + 1), size, (key) => key);
  const shelves = await Promise.all(page.items.map((key) => tenantObject(admin.env, key).shelf.state()));
  const items = shelves
    .filter((shelf) => shelf !== null)
    .map((shelf) => ({
      tenant: shelf.record.key,
      name: shelf.record.settings.name ?? null,
      deletedAt: iso(shelf.deletedAt),
      erasedAt: iso(erasedAt(shelf)),
      isUnderMasterKey: isSealedUnderCurrentKey(admin.config.vault, shelf.record),
      lastBackup: viewLastBackup(admin, shelf.lastAutomatic),
    }));
  return { ...page, items, lost: lostAmong(page.items, shelves) };
}

async function deleteTenant(call: Call, purge: boolean): Promise<void> {
  const { env, actor, precondition } = call;
  const key = call.key();
  await registry(env)
    .removeTenant(key, { ...precondition, actor }, purge)
    .catch(async (error: unknown) => {
      throw error instanceof Refusal && error.code === "not_found" ? await noSuchTenant(call, key) : error;
    });
  // This is the whole of a small tenant's last backup. The alarm does the rest, or all of it if this fails.
  if (!purge) await tenantObject(env, key).backups.advance().catch(logRetry);
}

export const SHELF_OPERATIONS = {
  deleteTenant: operation({
    method: "DELETE",
    path: TENANT,
    summary: "Delete a tenant, which shelves it for 30 days, or erase it with its automatic backups",
    input: deletion,
    run: (call, { purge }) => deleteTenant(call, purge === "true"),
  }),
  listShelved: operation({
    method: "GET",
    path: "/shelved",
    summary: "List the deleted tenants that can still be undeleted",
    input: tenantFilter,
    output: tenantPageOf(shelvedView),
    run: (call, { limit, cursor }) => listShelved(call, limit, cursor),
  }),
  undeleteTenant: operation({
    method: "POST",
    path: `${TENANT}/undelete`,
    summary: "Bring back a shelved tenant",
    output: tenantView,
    async run(call) {
      await registry(call.env).undeleteTenant(call.key(), call.actor);
      return viewTenant(call, await getTenant(call, call.key()));
    },
  }),
  dismissRestored: operation({
    method: "DELETE",
    path: `${TENANT}/warnings/restored`,
    summary: "Dismiss the warning that follows a restore or an undelete",
    async run({ env, actor, precondition, tenant }) {
      const { key } = (await tenant()).record;
      await tenantObject(env, key).settings.change({ kind: "dismissRestored" }, { ...precondition, actor });
    },
  }),
};
