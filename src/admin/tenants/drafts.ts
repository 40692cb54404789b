/**
 * Trying settings out before they go live. Each step takes `seen`, the digest of the settings that the person was looking
 * at. A form that sends none is refused as stale.
 */

import { findLogin } from "../../edge/signin/attempt.ts";
import { Refusal } from "../../platform/refusal.ts";
import { changedSettings, diff } from "../../policy/diff.ts";
import type { Settings, TenantRecord } from "../../policy/record.ts";
import type { Check } from "../../protocol/saml/report.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { TestSignInResult } from "../../state/objects/login.ts";
import { type Draft, ownerOf } from "../../state/tenants/write.ts";
import { type Admin, authorizeSettings, isSetupLink } from "../access.ts";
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

export interface FinishedTest extends TestSignInResult {
  id: string;
  /** The settings that it tried. */
  record: TenantRecord;
  failed: Check[];
}

/** Null unless this person began it in this tenant, and it is answered and still kept. Its ID is no secret. */
export async function findTest(admin: Admin, { instance }: TenantRecord, id = ""): Promise<FinishedTest | null> {
  const test = await findLogin(admin.env, id)?.testSignIn();
  if (!test?.result || test.record.instance !== instance || test.owner !== ownerOf(admin)) return null;
  const checks = [...test.result.checks, ...usernameCheck(test.result)];
  return {
    ...test.result,
    id,
    record: test.record,
    checks,
    failed: checks.filter(({ result }) => result === "failed"),
  };
}

export async function getTest(admin: Admin, record: TenantRecord, id: string | undefined): Promise<FinishedTest> {
  const test = await findTest(admin, record, id);
  if (test) return test;
  throw new Refusal("not_found", {
    problem: "This test is gone. A result is kept for 15 minutes from the start of its test, for whoever began it.",
  });
}

/** The directory's check covers the username, but is not reached when an earlier rule fails. */
function usernameCheck({ checks, signed }: TestSignInResult): Check[] {
  const claim = signed?.username;
  if (!claim || checks.some(({ rule, result }) => rule === "admission" && result !== "not_checked")) return [];
  const check = { rule: "username", title: "A valid username can be made" };
  return [claim.handle === null ? { ...check, result: "failed", ...claim.invalid } : { ...check, result: "passed" }];
}
