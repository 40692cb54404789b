/** Takes a backup's parts in order, and makes the tenant when the last has arrived. */
import * as z from "zod";
import { quote, quoteAll } from "../../base/diagnosis.ts";
import type { Config } from "../../platform/config.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import { faultsOf, validate } from "../../platform/validate.ts";
import type { TenantKey } from "../../policy/names.ts";
import { appsAddedAt, RECORD_VERSION, type TenantKeys, type TenantRecord } from "../../policy/record.ts";
import { settingsSchema } from "../../policy/schema.ts";
import type { Manifest } from "../../state/backup/archive.ts";
import { KEPT_VALUES } from "../../state/backup/contents.ts";
import {
  damaged,
  type Header,
  headerPart,
  type LaterPart,
  laterPart,
  requireDigest,
  requireFields,
  requireKnownFormat,
  schemaOf,
  tooNew,
} from "../../state/backup/format.ts";
import { type RestoreChoices, type RestorePlan, requireSignature } from "../../state/backup/staging.ts";
import { registry, tenantObject } from "../../state/objects/env.ts";
import { createCookieSecret, createKeys, sealAnew } from "../../state/tenants/keys.ts";
import type { Returning } from "../../state/tenants/returning.ts";
import type { Admin } from "../access.ts";
import { type Call, operation, TENANT } from "../api/operation.ts";

const choices = {
  tokens: z.boolean().default(false).describe("Brings back service, SCIM and client tokens, even revoked ones."),
  audit: z.boolean().default(true).describe("With false, the audit log is left out."),
  newKeys: z.boolean().default(false).describe("Makes new keys in place of the backup's."),
  older: z.boolean().default(false).describe("Goes ahead although the deployment has a later copy of the tenant."),
  unsigned: z.boolean().default(false).describe("Takes a backup of format 1, or one whose MASTER_KEY is lost."),
};

const newRestore = z.strictObject({ header: headerPart.describe("The backup's first part."), ...choices });

const restoreState = z.object({
  id: z.string(),
  done: z.boolean().describe("Whether the tenant has been restored from this backup, and is being served."),
});
type RestoreState = z.output<typeof restoreState>;

/** None has a scope, as a restore claims hosts. */
export const RESTORE_OPERATIONS = {
  beginRestore: operation({
    method: "POST",
    path: `${TENANT}/restores`,
    summary: "Begin to restore a tenant that is not live, from a backup's first part",
    uncheckedInput: newRestore,
    maxBodyMiB: 10,
    output: restoreState,
    run(call, body) {
      const { header } = Object(body) as { header: Header };
      requireKnownFormat(header);
      const { header: _copy, ...chosen } = validate(newRestore, body);
      return beginRestore(call, call.key(), header, chosen);
    },
  }),
  addRestorePart: operation({
    method: "POST",
    path: `${TENANT}/restores/:id/parts`,
    summary: "Send the backup's next part. With the last, the tenant is made",
    uncheckedInput: laterPart,
    maxBodyMiB: 10,
    output: restoreState,
    async run(call, body) {
      validate(schemaOf(body), body);
      // What was validated is a copy, with its fields in another order than the digest covers.
      return finishIfWhole(
        call,
        await tenantObject(call.env, call.key()).restores.add(call.params.id, body as LaterPart),
      );
    },
  }),
  beginAutomaticRestore: operation({
    method: "POST",
    path: `${TENANT}/backups/:id/restore`,
    summary: "Begin to restore a tenant that is not live, from one of its automatic backups",
    input: z.strictObject(choices).prefault({}),
    output: restoreState,
    async run(call, chosen) {
      const { automatic, header } = await tenantObject(call.env, call.key()).restores.openAutomatic(
        call.key(),
        call.params.id,
      );
      requireKnownFormat(header);
      return beginRestore(call, call.key(), requireFields(headerPart, header), chosen, automatic);
    },
  }),
  continueAutomaticRestore: operation({
    method: "POST",
    path: `${TENANT}/restores/:id/continue`,
    summary: "Restore the next chunk of an automatic backup. With the last, the tenant is made",
    output: restoreState,
    run: async (call) =>
      finishIfWhole(call, await tenantObject(call.env, call.key()).restores.addChunk(call.params.id)),
  }),
  cancelRestore: operation({
    method: "DELETE",
    path: `${TENANT}/restores/:id`,
    summary: "Give up a restore that has not ended, and erase what has arrived",
    run: ({ env, key, params }) => tenantObject(env, key()).restores.cancel(params.id),
  }),
};

/** Nothing is written unless the tenant could be restored as things are now. */
async function beginRestore(
  { env, config }: Admin,
  key: TenantKey,
  header: Header,
  chosen: RestoreChoices,
  automatic?: Manifest,
): Promise<RestoreState> {
  requireDigest("", header);
  // A header that is ours shows that every part should be.
  const unsigned = !requireSignature(env, header, chosen.unsigned);
  if (automatic && automatic.id !== header.id) throw damaged("It has the header of another backup.");
  const { record, ...values } = valuesOf(key, header);

  const live = (await tenantObject(env, key).settings.state())?.record;
  if (live?.restored?.backup?.id === header.id) return { id: live.restored.id, done: true };
  if (live) {
    throw new Refusal("conflict", {
      problem: `The tenant ${key} exists, and a restore never overwrites one.`,
      fix:
        live.instance === record.instance
          ? `To go back in time to this backup, delete the tenant, and then ${automatic ? `run "samlgate restore --automatic ${key} ${header.id} --older"` : "restore with --older"}.`
          : "It is not the one that was backed up. To put that one in its place, delete it with --purge first.",
    });
  }
  const { schema, digest, enterprise } = header;
  const { erasedThrough } = await registry(env).checkBackup({ record, enterprise });
  const keys = await keysFor(config, record, chosen.newKeys);
  // An enterprise keeps the personal tokens and grants for its organization's apps. None opens an app added after it.
  const apps = !chosen.tokens && { appsAddedAt: appsAddedAt(undefined, record.settings, Date.now()) };
  const plan = {
    backup: { id: header.id, takenAt: Date.parse(header.takenAt) },
    schema,
    digest,
    enterprise,
    values: { ...values, record: { ...record, ...keys, ...apps } },
    choices: { ...chosen, unsigned },
    automatic,
    erasedThrough,
  };
  return { id: await tenantObject(env, key).restores.begin(plan), done: false };
}

async function finishIfWhole({ env, actor, params }: Call<"id">, whole: Returning | null): Promise<RestoreState> {
  if (whole) await registry(env).restoreTenant(whole, params.id, actor);
  return { id: params.id, done: whole !== null };
}

/** More than limits that have since been narrowed could explain. */
const MAX_TOLERATED_FAULTS = 10_000;

const keys = z.array(z.looseObject({ id: z.string(), createdAt: z.int(), sealed: z.string() })).min(1);

const storedValues = z.looseObject({
  serial: z.int(),
  record: z.looseObject({
    v: z.int(),
    key: z.string(),
    instance: z.string().regex(/^[0-9a-f]{32}$/),
    createdAt: z.int(),
    settings: z.looseObject({ apps: z.array(z.looseObject({ url: z.url() })).optional() }),
    idp: z.looseObject({ entityId: z.string(), certificates: z.array(z.looseObject({})) }).nullable(),
    cookieSecret: z.string(),
    samlKeys: keys,
    tokenKeys: keys,
    oidcKeys: keys.optional(),
  }),
});

/** A backup may be unsigned, or from another release, so its record is checked too. */
export function valuesOf(key: TenantKey, { tenant, values }: Header): RestorePlan["values"] {
  const [fault] = faultsOf(storedValues, values);
  if (fault) throw damaged(`Its ${fault.path.join(".")} is not valid.`);
  const { record } = values as RestorePlan["values"];
  const other = [tenant, record.key].find((name) => name !== key);
  if (other !== undefined) {
    throw new Refusal("invalid_request", {
      problem: `This is a backup of ${quote(other)}. A tenant can be restored only under its own name.`,
    });
  }
  const unknown = Object.keys(values).filter((name) => !KEPT_VALUES.some((kept) => kept === name));
  if (unknown.length > 0) throw tooNew(`It has the value ${quoteAll(unknown)}`);
  requireKnownSettings(record);
  return values as RestorePlan["values"];
}

/** A setting that this release would ignore may be a rule. Limits are not checked, as they may have been wider once. */
function requireKnownSettings({ v, settings }: TenantRecord): void {
  let faults = 0;
  for (const issue of faultsOf(settingsSchema, settings)) {
    if (issue.code === "unrecognized_keys") throw tooNew(`It has the setting ${quoteAll(issue.keys)}`);
    if (isOfWrongType(issue) || ++faults > MAX_TOLERATED_FAULTS)
      throw damaged(`Its setting ${quote(issue.path.join("."))} is not valid.`);
  }
  if (v > RECORD_VERSION) throw tooNew(`Its record is of version ${v}`);
}

function isOfWrongType(issue: z.core.$ZodIssue): boolean {
  if (issue.code !== "invalid_union") return issue.code === "invalid_type";
  return issue.errors.every((faults) => faults.some((fault) => fault.code === "invalid_value" || isOfWrongType(fault)));
}

/** The cookies' secret is always new, so that no earlier cookie opens. */
async function keysFor({ vault }: Config, record: TenantRecord, areNew: boolean): Promise<TenantKeys> {
  if (areNew) return { oidcKeys: undefined, ...(await createKeys(vault, record.key, record.settings)) };
  try {
    return { ...(await sealAnew(vault, record)), cookieSecret: await createCookieSecret(vault, record.key) };
  } catch (error) {
    if (toRefusal(error).code !== "misconfigured") throw error;
    throw new Refusal("conflict", {
      problem: "The backup's keys were sealed under another MASTER_KEY.",
      fix: "Set that key as MASTER_KEY or MASTER_KEY_PREVIOUS. If it is lost, restore with --new-keys, and then give the IdP our new metadata.",
    });
  }
}
