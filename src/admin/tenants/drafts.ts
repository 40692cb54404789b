/**
 * Trying settings out before they go live. Each step takes `seen`, the digest of the settings that the person was looking
 * at. A form that sends none is refused as stale.
 */

import { Refusal } from "../../platform/refusal.ts";
import { changedSettings, diff } from "../../policy/diff.ts";
import type { Settings, TenantRecord } from "../../policy/record.ts";
import { tenantObject } from "../../state/objects/env.ts";
import { type Draft, ownerOf } from "../../state/tenants/drafts.ts";
import { authorizeSettings, isSetupLink } from "../access.ts";
import type { Admin } from "../admin.ts";
import { findTest } from "../setup/test-sign-ins.ts";
import type { TenantDetails } from "./tenants.ts";
import { writeSettings } from "./write.ts";

export interface DraftedTenant extends TenantDetails {
  /** The draft of whoever is asking. */
  draft: Draft | null;
  /** The record as it would be with that draft live. */
  drafted: TenantRecord;
}

export async function withDraft(admin: Admin, tenant: TenantDetails): Promise<DraftedTenant> {
  const draft = await tenantObject(admin.env, tenant.record.key).settings.draft(ownerOf(admin));
  return { ...tenant, draft, drafted: { ...tenant.record, ...draft?.resolved } };
}

export async function patchDraft(admin: Admin, tenant: DraftedTenant, patch: object, seen = ""): Promise<void> {
  await writeSettings(admin, tenant.record.key, tenant, {
    patch,
    onto: "draft",
    target: "draft",
    precondition: { seen },
  });
}

/** Makes these the draft's settings. */
export function saveDraft(admin: Admin, tenant: DraftedTenant, settings: Settings, seen = ""): Promise<void> {
  const changes = diff(tenant.drafted, { ...tenant.drafted, settings });
  return patchDraft(admin, tenant, Object.fromEntries(changes.map(({ name, after }) => [name, after])), seen);
}

export function discardDraft({ env, actor }: Admin, { record }: DraftedTenant, seen = ""): Promise<void> {
  return tenantObject(env, record.key).settings.discardDraft({ actor, seen });
}

/**
 * Publishes the very settings that were seen or tested. Nothing is fetched or read again. A set-up link has to name a
 * test sign-in that they passed.
 */
export async function publishDraft(admin: Admin, tenant: DraftedTenant, seen = "", testId?: string): Promise<void> {
  const { record, draft } = tenant;
  if (!draft?.changed.length) {
    throw new Refusal("conflict", { problem: "There is no draft. It went live, or a later save replaced it." });
  }
  authorizeSettings(admin, draft.changed);
  if (isSetupLink(admin)) await requirePassedTest(admin, tenant, testId);
  await writeSettings(admin, record.key, tenant, { patch: {}, onto: "draft", target: "live", precondition: { seen } });
}

async function requirePassedTest(admin: Admin, { drafted }: DraftedTenant, id: string | undefined): Promise<void> {
  const test = await findTest(admin, drafted, id);
  if (test?.signed && test.failed.length === 0 && changedSettings(test.record, drafted).length === 0) return;
  throw new Refusal("conflict", {
    problem:
      "Going live needs a test sign-in that these very settings passed in the last 15 minutes. Run the test again.",
  });
}
