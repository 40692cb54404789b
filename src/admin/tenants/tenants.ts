/** What an operator can do with tenants. Each reads or writes the master copy, never KV. */

import { type FieldError, Refusal } from "../../platform/refusal.ts";
import { idpTenantOf, type ProtectedApp } from "../../policy/apps.ts";
import { type Linted, landingElsewhere, lint } from "../../policy/lint.ts";
import type { Kind, TenantKey } from "../../policy/names.ts";
import type { Settings, TenantRecord } from "../../policy/record.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import type { TokenRef } from "../../state/credentials/verify.ts";
import { registry, tenantObject } from "../../state/objects/env.ts";
import type { Change, TenantState } from "../../state/objects/tenant-settings.ts";
import { describeSharing, isUnderBaseUrl, type UnsharedApp, unsharedApps } from "../../state/tenants/browser-origin.ts";
import { throughEnterprise } from "../../state/tenants/claims.ts";
import { appAt } from "../../state/tenants/find-app.ts";
import { publishedTenant } from "../../state/tenants/published.ts";
import { lostAdvice, refuseAsShelved } from "../../state/tenants/shelf.ts";
import type { Precondition } from "../../state/tenants/write.ts";
import { type Admin, isOperator, type Page, toPage } from "../access.ts";

export interface TenantDetails extends TenantState {
  /** The tenant that signs its people in: its enterprise if that has an IdP, else itself. */
  idpTenant: TenantRecord;
  /** Its `sharingWarnings`, in a list, which asks for all of them at once. */
  sharing?: Warning[];
}

/** With `token`, the answer has the verdict on it. */
export async function findTenant(
  admin: Pick<Admin, "env">,
  key: TenantKey,
  token?: TokenRef,
): Promise<TenantDetails | null> {
  const state = await tenantObject(admin.env, key).settings.state(token);
  return state && withIdpTenant(admin, state);
}

async function withIdpTenant(
  { env }: Pick<Admin, "env">,
  state: TenantState,
  stateOf = (key: TenantKey): Promise<TenantState | null> => tenantObject(env, key).settings.state(),
): Promise<TenantDetails> {
  const { enterprise } = state.record.settings;
  const parent = enterprise ? await stateOf(`enterprises/${enterprise}`) : null;
  return { ...state, idpTenant: idpTenantOf(state.record, parent?.record) };
}

export async function getTenant(admin: Admin, key: TenantKey): Promise<TenantDetails> {
  const state = await tenantObject(admin.env, key).settings.state();
  if (!state) throw await noSuchTenant(admin, key);
  return detailsFor(admin, state);
}

/** KV goes on serving a tenant whose object is lost. For a minute it may also still have one that was purged. */
export async function noSuchTenant(admin: Admin, key: TenantKey): Promise<Refusal> {
  const { env } = admin;
  const shelf = isOperator(admin) && (await tenantObject(env, key).shelf.state());
  if (shelf) return refuseAsShelved("not_found", shelf);
  const isServed = isOperator(admin) && (await publishedTenant(env, key).catch(() => null));
  const fix = isServed
    ? `Unless it has just been purged, its Durable Object has lost its storage. ${lostAdvice(key)}`
    : undefined;
  return new Refusal("not_found", { problem: `There is no tenant ${key}.`, fix });
}

export interface TenantPage<Item> extends Page<Item> {
  lost?: string[];
}

/** Of the Registry's `keys`, those whose objects have given nothing. */
export function lostAmong(keys: TenantKey[], states: unknown[]): TenantKey[] | undefined {
  const lost = keys.filter((_, index) => states[index] === null);
  return lost.length > 0 ? lost : undefined;
}

/** An organization can join an enterprise at any moment, and its own administrator must never act on that one's behalf. */
export async function detailsFor(admin: Admin, state: TenantState): Promise<TenantDetails> {
  const tenant = await withIdpTenant(admin, state);
  if (isOperator(admin) || tenant.idpTenant.key === admin.limit?.tenant) return tenant;
  throw throughEnterprise();
}

/** Of one kind, or of both. The cursor is the last tenant's key. */
export async function listTenants(
  admin: Admin,
  kind: Kind | null,
  size: number,
  cursor = "",
): Promise<TenantPage<TenantDetails>> {
  const keys = await registry(admin.env).list(kind ? `${kind}/` : "", cursor, size + 1);
  const page = toPage(keys, size, (key) => key);
  // Many organizations can share an enterprise, which may be on the page too.
  const states = new Map<TenantKey, Promise<TenantState | null>>();
  const stateOf = (key: TenantKey): Promise<TenantState | null> => {
    const state = states.get(key) ?? tenantObject(admin.env, key).settings.state();
    states.set(key, state);
    return state;
  };
  const read = await Promise.all(page.items.map(stateOf));
  const found = read.filter((state) => state !== null);
  const sharing = await sharingWarnings(
    admin,
    found.map(({ record }) => record),
  );
  const items = await Promise.all(found.map((state) => withIdpTenant(admin, state, stateOf)));
  return {
    ...page,
    lost: lostAmong(page.items, read),
    items: items.map((tenant, index) => ({ ...tenant, sharing: sharing[index] ?? [] })),
  };
}

/** A refresh of the metadata, or a change of keys. Both belong to the tenant that signs people in. */
export async function changeTenant(
  admin: Admin,
  tenant: TenantDetails,
  change: Change,
  precondition: Precondition = {},
): Promise<TenantDetails> {
  const { record, idpTenant } = tenant;
  if (idpTenant.key === record.key) return detailsFor(admin, await write(admin, record.key, change, precondition));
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

function write(
  { env, actor }: Admin,
  key: TenantKey,
  change: Change,
  precondition: Precondition,
): Promise<TenantState> {
  return tenantObject(env, key).settings.change(change, { ...precondition, actor });
}

export async function settingErrors(admin: Admin, key: TenantKey, settings: Settings): Promise<FieldError[]> {
  const tenant = { key, settings, idp: null };
  return lint(admin, tenant, { landingApp: await landingAppOf(admin, tenant) }).errors;
}

async function landingAppOf(admin: Admin, tenant: Linted): Promise<ProtectedApp | null> {
  const url = landingElsewhere(admin.config, tenant);
  return url && appAt(admin, url);
}

/** For saved settings, what could not be saved today is a warning too. If KV cannot tell us, the tenant is still shown. */
export async function lintSaved(admin: Admin, record: TenantRecord, idpTenant: TenantRecord): Promise<Warning[]> {
  const landingApp = await landingAppOf(admin, record).catch(() => undefined);
  const { errors, warnings } = lint(admin, record, { idpTenant, landingApp });
  const stale = (landingApp === undefined ? [] : errors).map(({ field, message }) => ({
    code: "setting_stale",
    message: `The setting ${field} is no longer valid. ${message}`,
  }));
  return [...stale, ...warnings];
}

/**
 * For each tenant, a warning if it shares the browser's origin with strangers. Saving refuses that, but an earlier release
 * did not. A tenant's own administrator is told nothing of other tenants.
 */
export async function sharingWarnings(admin: Admin, records: TenantRecord[]): Promise<Warning[][]> {
  const { env, config } = admin;
  const tenants = records.map(({ key, settings }): [TenantKey, UnsharedApp[]] => [
    key,
    unsharedApps(key, settings).filter((app) => isUnderBaseUrl(config, app)),
  ]);
  const mayShare = isOperator(admin) && tenants.some(([, apps]) => apps.length > 0);
  const strangers = mayShare
    ? await registry(env)
        .strangersTo(tenants)
        .catch(() => [])
    : [];
  return strangers.map((others) =>
    others.length > 0 ? [{ code: "browser_origin_shared", message: describeSharing(config, others) }] : [],
  );
}
