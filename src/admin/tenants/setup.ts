/** From the settings that an operator sends to a set-up that can be saved, and back. */

import { type FieldError, Refusal, refuseFields } from "../../platform/refusal.ts";
import { validate } from "../../platform/validate.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import { appAt, type ProtectedApp } from "../../state/tenants/apps.ts";
import { resolveIdpFrom } from "../../state/tenants/customer-idp.ts";
import { toIdpSettings } from "../../state/tenants/idp-values.ts";
import type { TenantKey } from "../../state/tenants/names.ts";
import type { Idp, IdpSettings, Settings, Setup, TenantRecord } from "../../state/tenants/record.ts";
import { type SettingsDocument, settingsSchema } from "../../state/tenants/settings.ts";
import { isOperator } from "../access.ts";
import type { Admin } from "../admin.ts";
import { landingElsewhere, lint } from "./lint.ts";

/** Every edge reads the whole record. */
const MAX_SETTINGS_LENGTH = 512 * 1024;

export interface Prepared {
  setup: Setup;
  /** Whether the IdP's metadata was fetched for it. */
  idpFetched: boolean;
}

/**
 * Checks all that concerns this tenant alone. The Registry checks it against the others. If the input names the `known`
 * IdP, it is not read again.
 */
export async function prepareSetup(admin: Admin, key: TenantKey, input: unknown, known: Idp | null): Promise<Prepared> {
  const { idp, ...settings } = readSettings(input);
  const errors = await settingErrors(admin, key, settings);
  if (errors.length > 0) throw refuseFields("invalid_request", errors);
  return withIdp(admin, settings, idp, known, false);
}

/**
 * As `prepareSetup`, for a change to some settings. A saved setting can go stale, as when the organization or the binding
 * that it names is deleted. That is only a warning, and must not stop anyone from changing another. With `afresh`, an
 * `idp` among the changes is read even if it is the present one.
 */
export async function prepareChanges(
  admin: Admin,
  before: TenantRecord,
  changes: Record<string, unknown>,
  afresh = false,
): Promise<Prepared> {
  const { idp, ...settings } = readSettings({ ...before.settings, ...changes });
  const errors = await settingErrors(admin, before.key, settings);
  const stale = errors.length > 0 ? await settingErrors(admin, before.key, before.settings) : [];
  const known = new Set(stale.map((error) => describe(error, before.settings)));
  // The console removes one rule at a time, so those that guard nothing must be able to go that way.
  const shedsRules = !before.settings.origin && ruleCount(settings) < ruleCount(before.settings);
  const caused = errors.filter(
    (error) => !known.has(describe(error, settings)) && !(shedsRules && error.field === "pathRules"),
  );
  if (caused.length > 0) throw refuseFields("invalid_request", caused);
  if ("idp" in changes) return withIdp(admin, settings, idp, before.idp, afresh);
  return { setup: withinLimit({ settings, idp: before.idp }), idpFetched: false };
}

/** Validation takes time and memory for every entry, so the size comes first. Metadata counts once it has been read. */
function readSettings(input: unknown): SettingsDocument {
  if (lengthOf(input) - lengthOf(Object(input).idp) > MAX_SETTINGS_LENGTH) throw tooLarge();
  return validate(settingsSchema, input);
}

function ruleCount({ pathRules = [] }: Settings): number {
  return pathRules.length;
}

async function settingErrors(admin: Admin, key: TenantKey, settings: Settings): Promise<FieldError[]> {
  const tenant = { key, settings, idp: null };
  return lint(admin, tenant, { landingApp: await landingAppOf(admin, tenant) }).errors;
}

async function landingAppOf(admin: Admin, tenant: Setup & { key: TenantKey }): Promise<ProtectedApp | null> {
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

/** A fault and the value that has it. An app is known by its URL, since its position changes when another is removed. */
function describe({ field, message }: FieldError, settings: Settings): string {
  const value = field.split(/[.[\]]+/).reduce((part: unknown, name) => (name ? Object(part)[name] : part), settings);
  const named = field.replace(/^apps\[(\d+)\]/, (_, index: string) => settings.apps?.[Number(index)]?.url ?? "");
  return JSON.stringify([named, value, message]);
}

async function withIdp(
  admin: Admin,
  settings: Settings,
  idp: IdpSettings | undefined,
  known: Idp | null,
  afresh: boolean,
): Promise<Prepared> {
  const kept = idp && !afresh && isUnchanged(idp, known);
  // A customer's URL stays theirs when the operator saves it again.
  const fromCustomer = !isOperator(admin) || (known?.fromCustomer && known.metadataUrl === idp?.metadataUrl);
  const setup = { settings, idp: idp ? (kept ? known : await resolveIdpFrom(admin, idp, fromCustomer)) : null };
  return { setup: withinLimit(setup), idpFetched: !kept && Boolean(idp?.metadataUrl) };
}

function withinLimit(setup: Setup): Setup {
  if (lengthOf(setup) > MAX_SETTINGS_LENGTH) throw tooLarge();
  return setup;
}

function lengthOf(value: unknown): number {
  return JSON.stringify(value ?? null).length;
}

function tooLarge(): Refusal {
  return new Refusal("too_large", {
    problem: "The settings are over 512 KiB. Allow people by group or domain, not one by one.",
  });
}

/** Such an IdP is not fetched again, so that its being down cannot stop an operator from putting someone out. */
function isUnchanged({ metadataUrl, entityId, ...others }: IdpSettings, live: Idp | null): boolean {
  return (
    live !== null && metadataUrl === live.metadataUrl && entityId === live.entityId && Object.keys(others).length === 0
  );
}

export function toDocument({ settings, idp }: Setup): SettingsDocument {
  return { name: settings.name, idp: idp ? toIdpSettings(idp) : undefined, ...settings };
}
