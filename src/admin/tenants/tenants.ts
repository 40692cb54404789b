/** What an operator can do with tenants. Each reads or writes the master copy, never KV. */

import { Refusal, refuseField, toRefusal } from "../../platform/refusal.ts";
import { registry, tenantObject } from "../../state/objects/env.ts";
import type { Change, TenantState } from "../../state/objects/tenant-settings.ts";
import { idpTenantOf } from "../../state/tenants/apps.ts";
import { changedSettings } from "../../state/tenants/changes.ts";
import { type Kind, kindOf, type TenantKey } from "../../state/tenants/names.ts";
import type { Setup, TenantRecord } from "../../state/tenants/record.ts";
import { atRevision, type Precondition, requirePrecondition, type Save } from "../../state/tenants/write.ts";
import { authorizeSettings, isOperator } from "../access.ts";
import { type Admin, type Page, toPage } from "../admin.ts";
import { type Prepared, prepareChanges, prepareSetup } from "./setup.ts";

const MAX_TRIES = 3;

export interface TenantDetails extends Omit<TenantState, "draft"> {
  /** The tenant that signs its people in: its enterprise if that has an IdP, else itself. */
  idpTenant: TenantRecord;
}

export async function findTenant(admin: Pick<Admin, "env">, key: TenantKey): Promise<TenantDetails | null> {
  const state = await tenantObject(admin.env, key).settings.state();
  if (!state) return null;
  const { record } = state;
  const { enterprise } = record.settings;
  const parent = enterprise ? await findTenant(admin, `enterprises/${enterprise}`) : null;
  return { ...state, idpTenant: idpTenantOf(record, parent?.record) };
}

/** An organization can join an enterprise at any moment, and its own administrator must never act on that one's behalf. */
export async function getTenant(admin: Admin, key: TenantKey): Promise<TenantDetails> {
  const tenant = await findTenant(admin, key);
  if (!tenant) throw new Refusal("not_found", { problem: `There is no tenant ${key}.` });
  if (isOperator(admin) || tenant.idpTenant.key === admin.limit?.tenant) return tenant;
  throw new Refusal("unauthenticated", { problem: "This organization now signs in through its enterprise." });
}

/** Of one kind, or of both. The cursor is the last tenant's key. */
export async function listTenants(
  admin: Admin,
  kind: Kind | null,
  size: number,
  cursor = "",
): Promise<Page<TenantDetails>> {
  const keys = await registry(admin.env).list(kind ? `${kind}/` : "", cursor, size + 1);
  const page = toPage(keys, size, (key) => key);
  const tenants = await Promise.all(page.items.map((key) => findTenant(admin, key)));
  return { ...page, items: tenants.filter((tenant) => tenant !== null) };
}

/** Checks all of a tenant's settings against what is live, and writes nothing. */
export async function prepareSettings(
  admin: Admin,
  key: TenantKey,
  live: TenantRecord | undefined,
  input: unknown,
): Promise<Prepared> {
  const prepared = await prepareSetup(admin, key, input, live?.idp ?? null);
  const { idp, settings } = prepared.setup;
  // A tenant may begin with no IdP, which needs our metadata first. Leaving out one that is in use locks everyone out.
  if (kindOf(key) === "orgs" && live?.idp && !idp && !settings.enterprise) {
    const reason = "These settings replace all of the organization's, so they need its idp or an enterprise.";
    throw refuseField("invalid_request", "idp", reason);
  }
  return prepared;
}

/** Creates or replaces a tenant, and says which. */
export async function applySettings(
  admin: Admin,
  key: TenantKey,
  input: unknown,
  precondition: Precondition,
): Promise<{ created: boolean }> {
  const live = (await tenantObject(admin.env, key).settings.record()) ?? undefined;
  requirePrecondition(precondition, live);
  const { setup, idpFetched } = await prepareSettings(admin, key, live, input);
  return saveSetup(admin, key, setup, { ...precondition, idpRead: live?.idp ?? null, idpFetched });
}

/** Replaces the `idp` setting alone. Without a precondition, it keeps whatever else is saved while it fetches. */
export async function replaceIdp(
  admin: Admin,
  { record }: TenantDetails,
  input: unknown,
  precondition: Precondition,
): Promise<void> {
  const { setup, idpFetched } = await prepareChanges(admin, record, { idp: input ?? null });
  for (let tries = 1; ; tries++) {
    const { record: live } = await getTenant(admin, record.key);
    requirePrecondition(precondition, live);
    const save = { ...atRevision(live), idpRead: record.idp, idpFetched, partial: true };
    try {
      await saveSetup(admin, record.key, { settings: live.settings, idp: setup.idp }, save);
      return;
    } catch (error) {
      if (tries === MAX_TRIES || toRefusal(error).code !== "stale") throw error;
    }
  }
}

/** Every change of settings passes through here. */
export async function saveSetup(
  admin: Admin,
  key: TenantKey,
  setup: Setup,
  save: Omit<Save, "actor">,
): Promise<{ created: boolean }> {
  const { env, actor } = admin;
  let precondition: Precondition = {};
  if (!isOperator(admin)) {
    const { record: live } = await getTenant(admin, key);
    requirePrecondition(save, live);
    authorizeSettings(admin, changedSettings(live, setup));
    precondition = atRevision(live);
  }
  const { created } = await registry(env).saveTenant(key, setup, { ...save, ...precondition, actor });
  return { created };
}

export async function deleteTenant({ env, actor }: Admin, key: TenantKey, precondition: Precondition): Promise<void> {
  await registry(env).removeTenant(key, { ...precondition, actor });
}

/** A refresh of the metadata, or a change of keys. Both belong to the tenant that signs people in. */
export function changeTenant(
  admin: Admin,
  tenant: TenantDetails,
  change: Change,
  precondition: Precondition = {},
): Promise<void> {
  const { record, idpTenant } = tenant;
  if (idpTenant.key === record.key) return write(admin, record.key, change, precondition);
  throw new Refusal("conflict", {
    problem: `This organization signs in through ${idpTenant.key}, and uses that enterprise's IdP and keys.`,
    fix: `Do this on ${idpTenant.key}.`,
  });
}

/** An organization that shares its enterprise's sign-in shares its revocation too. */
export async function endAllSessions(
  admin: Admin,
  tenant: TenantDetails,
  precondition: Precondition = {},
): Promise<void> {
  const { record, idpTenant } = tenant;
  const change = { kind: "revokeAll", reason: "An administrator asked for it." } as const;
  await write(admin, record.key, change, precondition);
  if (idpTenant.key !== record.key) await write(admin, idpTenant.key, change, {});
}

async function write({ env, actor }: Admin, key: TenantKey, change: Change, precondition: Precondition): Promise<void> {
  await tenantObject(env, key).settings.change(change, { ...precondition, actor });
}
