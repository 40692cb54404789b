/**
 * The one way to write settings, for the API, the console and the portal. This checks all that concerns the tenant alone.
 * The Registry then checks the result against other tenants, and hands it to the Tenant object.
 */

import { type FieldError, Refusal, refuseField, refuseFields } from "../../platform/refusal.ts";
import { validate } from "../../platform/validate.ts";
import { digestOf } from "../../policy/diff.ts";
import { kindOf, type TenantKey } from "../../policy/names.ts";
import type { Idp, IdpSettings, ResolvedSettings, Settings, TenantRecord } from "../../policy/record.ts";
import { type SettingsDocument, settingsSchema } from "../../policy/schema.ts";
import { registry } from "../../state/objects/env.ts";
import { resolveIdpFrom } from "../../state/tenants/idp-source.ts";
import {
  type Draft,
  type Precondition,
  requirePrecondition,
  type Target,
  withChanges,
} from "../../state/tenants/write.ts";
import { type Admin, authorizeSettings, isOperator } from "../access.ts";
import { detailsFor, getTenant, settingErrors, type TenantDetails } from "./tenants.ts";

/** Every edge reads the whole record. */
const MAX_SETTINGS_LENGTH = 512 * 1024;
const MAX_TRIES = 4;

export interface Edit {
  /** Settings by name, as they were sent. One that is undefined is removed. */
  patch: unknown;
  /** What the other settings are taken from. Only a patch onto nothing can create a tenant. */
  onto: "nothing" | "live" | "draft";
  target: Target;
  precondition: Precondition;
}

/** What the caller has read of a tenant. `draft` is their own. */
interface Read {
  record: TenantRecord;
  draft?: Draft | null;
}

interface Written {
  resolved: ResolvedSettings;
  created: boolean;
  /** The tenant as it is afterwards. */
  tenant(): Promise<TenantDetails>;
}

export async function writeSettings(admin: Admin, key: TenantKey, read: Read | null, edit: Edit): Promise<Written> {
  const { onto, target, precondition } = edit;
  const draft = onto === "draft" ? read?.draft : null;
  let live = read?.record;
  requirePrecondition(precondition, live, draft);
  const { apply, idpFetched } = await readPatch(admin, key, draft?.resolved ?? live, edit);
  const write = { actor: admin.actor, target, replacesAll: onto === "nothing", idpRead: live?.idp ?? null, idpFetched };
  for (let tries = 1; ; tries++) {
    const base = onto === "nothing" ? undefined : (draft?.resolved ?? live);
    const resolved = apply(base);
    if (lengthOf(resolved) > MAX_SETTINGS_LENGTH) throw tooLarge();
    // What takes settings from an earlier read holds only while that read does.
    const held = base
      ? { ifMatch: [String(live?.revision)], seen: target === "draft" ? digestOf(base) : undefined }
      : precondition;
    try {
      const { state, created } = await registry(admin.env).writeSettings(key, { ...write, ...held, resolved });
      return { resolved, created, tenant: () => (state ? detailsFor(admin, state) : getTenant(admin, key)) };
    } catch (error) {
      if (onto !== "live" || tries === MAX_TRIES || !(error instanceof Refusal)) throw error;
      // The patch moves onto a save that overtook it, if the precondition allows. Settings that have since been
      // replaced can be refused for another cause than being stale.
      const latest = (await getTenant(admin, key)).record;
      if (latest.revision === live?.revision) throw error;
      requirePrecondition(precondition, latest);
      live = latest;
    }
  }
}

/** For the forms that add a tenant. `taken` is what they say if it exists. */
export async function addTenant(admin: Admin, key: TenantKey, patch: object, taken: Refusal): Promise<void> {
  const edit = { patch, onto: "nothing", target: "live", precondition: { ifNoneMatch: "*" } } as const;
  await writeSettings(admin, key, null, edit).catch((error: unknown) => {
    throw error instanceof Refusal && error.code === "stale" ? taken : error;
  });
}

interface Patch {
  apply(base: ResolvedSettings | undefined): ResolvedSettings;
  /** Whether the IdP's metadata was fetched for it. */
  idpFetched: boolean;
}

/** Checks who may make the patch and what it makes of the `known` settings, and reads the IdP that it names. */
async function readPatch(
  admin: Admin,
  key: TenantKey,
  known: ResolvedSettings | undefined,
  edit: Edit,
): Promise<Patch> {
  const before = edit.onto === "nothing" ? undefined : known?.settings;
  const sent = before ? { ...before, ...(edit.patch as object) } : edit.patch;
  const patched = before && Object.keys(edit.patch as object);
  // An empty patch, which is how a draft goes live, has nothing to check and leaves every value as it was seen.
  if (known && patched?.length === 0) return { apply: (base = known) => withChanges(base, {}), idpFetched: false };
  authorizeSettings(admin, patched ?? Object.keys(settingsSchema.shape));
  const { idp: given, ...settings } = readSettings(sent);
  const errors = await errorsCaused(admin, key, before, settings);
  if (errors.length > 0) throw refuseFields("invalid_request", errors);
  // A tenant may begin with no IdP, which needs our metadata first. Leaving out one that is in use locks everyone out.
  if (!before && kindOf(key) === "orgs" && known?.idp && !given && !settings.enterprise) {
    const reason = "These settings replace all of the organization's, so they need its idp or an enterprise.";
    throw refuseField("invalid_request", "idp", reason);
  }
  const present = known?.idp ?? null;
  // Importing metadata into a draft is a request for a fresh copy.
  const isKept = given && edit.target !== "draft" && isUnchanged(given, present);
  // A customer's URL stays theirs when the operator saves it again.
  const fromCustomer = !isOperator(admin) || (present?.fromCustomer && present.metadataUrl === given?.metadataUrl);
  const idp = given ? (isKept ? present : await resolveIdpFrom(admin, given, fromCustomer)) : null;
  const values: Record<string, unknown> = { ...settings, idp };
  const checked = Object.fromEntries((patched ?? []).map((name) => [name, values[name] ?? null]));
  return {
    apply: (base) => (base ? withChanges(base, checked) : { settings, idp }),
    idpFetched: !isKept && Boolean(given?.metadataUrl),
  };
}

/** Validation takes time and memory for every entry, so the size comes first. Metadata counts once it has been read. */
function readSettings(input: unknown): SettingsDocument {
  if (lengthOf({ ...Object(input), idp: null }) > MAX_SETTINGS_LENGTH) throw tooLarge();
  return validate(settingsSchema, input);
}

/**
 * A saved setting can go stale, as when the organization or the binding that it names is deleted. That is only a warning,
 * and must not stop anyone from changing another.
 */
async function errorsCaused(
  admin: Admin,
  key: TenantKey,
  before: Settings | undefined,
  after: Settings,
): Promise<FieldError[]> {
  const errors = await settingErrors(admin, key, after);
  if (!before || errors.length === 0) return errors;
  const known = new Set((await settingErrors(admin, key, before)).map((error) => describe(error, before)));
  // The console removes one rule at a time, so those that guard nothing must be able to go that way.
  const shedsRules = !before.origin && (after.pathRules?.length ?? 0) < (before.pathRules?.length ?? 0);
  return errors.filter((error) => !known.has(describe(error, after)) && !(shedsRules && error.field === "pathRules"));
}

/** A fault and the value that has it. An app is known by its URL, since its position changes when another is removed. */
function describe({ field, message }: FieldError, settings: Settings): string {
  const value = field.split(/[.[\]]+/).reduce((part: unknown, name) => (name ? Object(part)[name] : part), settings);
  const named = field.replace(/^apps\[(\d+)\]/, (_, index: string) => settings.apps?.[Number(index)]?.url ?? "");
  return JSON.stringify([named, value, message]);
}

/** Such an IdP is not fetched again, so that its being down cannot stop an operator from putting someone out. */
function isUnchanged({ metadataUrl, entityId, ...others }: IdpSettings, live: Idp | null): boolean {
  return (
    live !== null && metadataUrl === live.metadataUrl && entityId === live.entityId && Object.keys(others).length === 0
  );
}

function lengthOf(value: unknown): number {
  return JSON.stringify(value ?? null).length;
}

function tooLarge(): Refusal {
  return new Refusal("too_large", {
    problem: "The settings are over 512 KiB. Allow people by group or domain, not one by one.",
  });
}
