/** Takes a backup's parts in order, and makes the tenant when the last has arrived. */
import * as z from "zod";
import { quote, quoteAll } from "../../base/diagnosis.ts";
import type { Config } from "../../platform/config.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import { faultsOf, validate } from "../../platform/validate.ts";
import type { TenantKey } from "../../policy/names.ts";
import { appsAddedAt, RECORD_VERSION, type TenantKeys, type TenantRecord } from "../../policy/record.ts";
import { settingsSchema } from "../../policy/schema.ts";
import type { AuditEvent } from "../../state/audit/log.ts";
import { KEPT_VALUES } from "../../state/backup/contents.ts";
import {
  damaged,
  type Header,
  headerPart,
  type LaterPart,
  laterPart,
  requireDigest,
  requireKnownFormat,
  schemaOf,
  tooNew,
} from "../../state/backup/format.ts";
import type { RestorePlan } from "../../state/backup/staging.ts";
import { refusalLog, registry, tenantObject } from "../../state/objects/env.ts";
import { createCookieSecret, createKeys, sealAnew } from "../../state/tenants/keys.ts";
import type { Admin } from "../access.ts";
import { operation, TENANT } from "../api/operation.ts";

const newRestore = z.strictObject({
  header: headerPart.describe("The backup's first part."),
  tokens: z.boolean().default(true).describe("With false, no token of any kind is restored."),
  newKeys: z.boolean().default(false).describe("Makes new keys in place of the backup's."),
});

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
    summary: "Begin to restore a tenant that does not exist, from a backup's first part",
    uncheckedInput: newRestore,
    maxBodyMiB: 10,
    output: restoreState,
    run: (call, body) => beginRestore(call, call.key(), body),
  }),
  addRestorePart: operation({
    method: "POST",
    path: `${TENANT}/restores/:id/parts`,
    summary: "Send the backup's next part. With the last, the tenant is made",
    uncheckedInput: laterPart,
    maxBodyMiB: 10,
    output: restoreState,
    run: (call, body) => addPart(call, call.key(), call.params.id, body),
  }),
  cancelRestore: operation({
    method: "DELETE",
    path: `${TENANT}/restores/:id`,
    summary: "Give up a restore that has not ended, and erase what has arrived",
    run: ({ env, key, params }) => tenantObject(env, key()).restores.cancel(params.id),
  }),
};

/** Nothing is written unless the tenant could be restored as things are now. */
export async function beginRestore({ env, config }: Admin, key: TenantKey, body: unknown): Promise<RestoreState> {
  const { header } = Object(body) as { header: Header };
  requireKnownFormat(header);
  const { tokens, newKeys } = validate(newRestore, body);
  requireDigest("", header);
  const { record, ...values } = valuesOf(config, key, header);

  const live = (await tenantObject(env, key).settings.state())?.record;
  if (live?.restored?.backup.id === header.id) return { id: live.restored.id, done: true };
  if (live) {
    throw new Refusal("conflict", {
      problem: `The tenant ${key} exists, and a restore goes only into one that does not.`,
      fix: "To go back to this backup, first back up what is there to another folder, and delete the tenant.",
    });
  }
  await registry(env).checkBackup(record);
  const keys = await keysFor(config, record, newKeys);
  // An enterprise keeps the personal tokens and grants for its organization's apps. None opens an app added after it.
  const apps = !tokens && { appsAddedAt: appsAddedAt(undefined, record.settings, Date.now()) };
  const plan = {
    backup: { id: header.id, takenAt: Date.parse(header.takenAt) },
    schema: header.schema,
    digest: header.digest,
    values: { ...values, record: { ...record, ...keys, ...apps } },
    withTokens: tokens,
    hasNewKeys: newKeys,
  };
  return { id: await tenantObject(env, key).restores.begin(plan), done: false };
}

async function addPart({ env, actor }: Admin, key: TenantKey, id: string, body: unknown): Promise<RestoreState> {
  validate(schemaOf(body), body);
  // What was validated is a copy, with its fields in another order than the digest covers.
  const part = body as LaterPart;
  const record = await tenantObject(env, key).restores.add(id, part);
  if (!record) return { id, done: false };
  if ("refusals" in part) await refusalLog(env, record).restoreRefusals(part.refusals as AuditEvent[]);
  if (!("counts" in part)) return { id, done: false };
  await registry(env).restoreTenant(record, id, part, actor);
  return { id, done: true };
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

/** A digest shows damage but not forgery, so the header's record is checked too. */
export function valuesOf(config: Config, key: TenantKey, { tenant, values }: Header): RestorePlan["values"] {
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
  if (record.settings.subdomain && !config.tenantDomain) {
    throw new Refusal("conflict", {
      problem: "This enterprise has a subdomain, and this deployment has no TENANT_DOMAIN.",
      fix: "Set that variable, and then restore it.",
    });
  }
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
