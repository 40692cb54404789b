/** Trying settings out before they go live. */

import { Refusal } from "../../platform/refusal.ts";
import { registry, tenantObject } from "../../state/objects/env.ts";
import { changedSettings, digestOf } from "../../state/tenants/changes.ts";
import type { Draft } from "../../state/tenants/drafts.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { atRevision, stale } from "../../state/tenants/write.ts";
import { authorizeSettings, isSetupLink, ownerOf } from "../access.ts";
import type { Admin } from "../admin.ts";
import { findTest } from "../setup/test-sign-ins.ts";
import { prepareChanges } from "./setup.ts";
import { saveSetup, type TenantDetails } from "./tenants.ts";

export interface DraftedTenant extends TenantDetails {
  /** The draft of whoever is asking. */
  draft: Draft | null;
  /** The record as it would be with that draft live. */
  drafted: TenantRecord;
}

export async function withDraft(admin: Admin, tenant: TenantDetails): Promise<DraftedTenant> {
  const draft = await tenantObject(admin.env, tenant.record.key).settings.draft(ownerOf(admin));
  return { ...tenant, draft, drafted: { ...tenant.record, ...draft?.setup } };
}

/** Changes some settings in the draft, and checks the result as a save would. An `idp` among them is read afresh. */
export async function saveDraft(admin: Admin, tenant: DraftedTenant, changes: Record<string, unknown>): Promise<void> {
  const { record, draft, drafted } = tenant;
  authorizeSettings(admin, Object.keys(changes));
  const { setup, idpFetched } = await prepareChanges(admin, drafted, changes, true);
  await registry(admin.env).checkSave(record.key, setup, admin.actor);
  const read = { ...atRevision(record), version: draft?.version, idpFetched };
  await tenantObject(admin.env, record.key).settings.putDraft(ownerOf(admin), setup, read);
}

/** `seen` is the digest of the settings that the person was looking at. */
export async function discardDraft(admin: Admin, tenant: DraftedTenant, seen: string | undefined): Promise<void> {
  const { record, draft } = tenant;
  await requireSeen(tenant, seen);
  const read = { ...atRevision(record), version: draft?.version };
  const live = { settings: record.settings, idp: record.idp };
  await tenantObject(admin.env, record.key).settings.putDraft(ownerOf(admin), live, read);
}

/**
 * Publishes the very settings that were seen or tested. Nothing is fetched or read again. A set-up link has to name a
 * test sign-in that they passed.
 */
export async function publishDraft(
  admin: Admin,
  tenant: DraftedTenant,
  seen: string | undefined,
  testId?: string,
): Promise<void> {
  const { record, draft } = tenant;
  if (!draft?.changed.length) {
    throw new Refusal("conflict", { problem: "There is no draft. It went live, or a later save replaced it." });
  }
  await requireSeen(tenant, seen);
  if (isSetupLink(admin)) await requirePassedTest(admin, tenant, testId);
  await saveSetup(admin, record.key, draft.setup, { ...atRevision(record), partial: true }, record);
}

async function requireSeen({ drafted, draft }: DraftedTenant, seen: string | undefined): Promise<void> {
  if (seen === undefined || seen === digestOf(drafted)) return;
  const changes = draft?.changed.length ? ` The draft now changes ${draft.changed.join(", ")}.` : "";
  throw stale(`The settings have changed since you saw or tested them.${changes}`);
}

async function requirePassedTest(admin: Admin, { drafted }: DraftedTenant, id: string | undefined): Promise<void> {
  const test = await findTest(admin, drafted, id);
  if (test?.signed && test.failed.length === 0 && changedSettings(test.record, drafted).length === 0) return;
  throw new Refusal("conflict", {
    problem:
      "Going live needs a test sign-in that these very settings passed in the last 15 minutes. Run the test again.",
  });
}
