/** What an operator can do with tenants. Each reads or writes the master copy, never KV. */

import { registry, tenantObject } from "../objects/env.ts";
import type { Tenant, TenantState } from "../objects/tenant.ts";
import { type Outcome, Refusal, refuseField, unwrap } from "../platform/refusal.ts";
import { retrying } from "../platform/retry.ts";
import type { Stub } from "../platform/rpc.ts";
import { idpTenantOf } from "../tenants/apps.ts";
import { type Kind, kindOf, type TenantKey } from "../tenants/names.ts";
import { forgetTenant, rememberTenant } from "../tenants/published.ts";
import type { Setup, TenantRecord } from "../tenants/record.ts";
import { type Admin, type Page, toPage } from "./admin.ts";
import { prepareSetup } from "./setup.ts";

export interface TenantDetails extends TenantState {
  /** The tenant that signs its people in: its enterprise if that has an IdP, else itself. */
  idpTenant: TenantRecord;
}

async function findTenant(admin: Admin, key: TenantKey): Promise<TenantDetails | null> {
  const state = await retrying(() => tenantObject(admin.env, key).state());
  if (!state) return null;
  const { enterprise } = rememberTenant(state.record).settings;
  const parent = enterprise ? await findTenant(admin, `enterprises/${enterprise}`) : null;
  return { ...state, idpTenant: idpTenantOf(state.record, parent?.record) };
}

export async function getTenant(admin: Admin, key: TenantKey): Promise<TenantDetails> {
  const tenant = await findTenant(admin, key);
  if (!tenant) throw new Refusal("not_found", { problem: `There is no tenant ${key}.` });
  return tenant;
}

/** Of one kind, or of both. The cursor is the last tenant's key. */
export async function listTenants(
  admin: Admin,
  kind: Kind | null,
  size: number,
  cursor = "",
): Promise<Page<TenantDetails>> {
  const keys = await retrying(() => registry(admin.env).list(kind ? `${kind}/` : "", cursor, size + 1));
  const page = toPage(keys, size, (key) => key);
  const tenants = await Promise.all(page.items.map((key) => findTenant(admin, key)));
  return { ...page, items: tenants.filter((tenant) => tenant !== null) };
}

/**
 * Creates or replaces a tenant, and says which. An enterprise may do without an IdP while its organizations bring
 * their own.
 */
export async function applySettings(admin: Admin, key: TenantKey, input: unknown): Promise<{ created: boolean }> {
  const setup = await prepare(admin, key, input);
  if (kindOf(key) === "orgs" && !setup.idp && !setup.settings.enterprise) {
    throw refuseField("invalid_request", "idp", "An organization needs an idp or an enterprise.");
  }
  return save(admin, key, setup);
}

/** For the console, which makes a tenant before it has an IdP: the IdP needs our certificate first. */
export async function createUnconnected(admin: Admin, key: TenantKey, input: unknown): Promise<void> {
  if (await findTenant(admin, key)) {
    throw refuseField("conflict", "slug", "A tenant of this kind already has that slug.");
  }
  await save(admin, key, await prepareSetup(admin, key, input, null));
}

async function prepare(admin: Admin, key: TenantKey, input: unknown): Promise<Setup> {
  const live = await retrying(() => tenantObject(admin.env, key).state());
  return prepareSetup(admin, key, input, live?.record.idp ?? null);
}

async function save({ env }: Admin, key: TenantKey, setup: Setup): Promise<{ created: boolean }> {
  const { record, created } = unwrap(await registry(env).save(key, setup));
  rememberTenant(record);
  return { created };
}

/** Checks settings as a save would, and keeps them beside the live ones. */
export async function saveDraft(admin: Admin, key: TenantKey, input: unknown): Promise<void> {
  const draft = await prepare(admin, key, input);
  unwrap(await registry(admin.env).check(key, draft));
  await tenantObject(admin.env, key).saveDraft(draft);
}

export async function deleteTenant(admin: Admin, key: TenantKey): Promise<void> {
  forgetTenant(key, unwrap(await registry(admin.env).remove(key)).revision);
}

/** Any change that the Tenant object makes to its own record. */
export async function changeTenant(
  { env }: Admin,
  key: TenantKey,
  change: (tenant: Stub<Tenant>) => Promise<Outcome<TenantRecord>>,
): Promise<void> {
  rememberTenant(unwrap(await change(tenantObject(env, key))));
}

/** An organization that shares its enterprise's sign-in shares its revocation too. */
export async function endAllSessions(admin: Admin, { record, idpTenant }: TenantDetails): Promise<void> {
  for (const key of new Set([idpTenant.key, record.key])) {
    await changeTenant(admin, key, (tenant) => tenant.revokeAll("An operator asked for it."));
  }
}
