/** Finding a test sign-in, and judging it. */

import { findLogin } from "../../edge/signin/attempt.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { TenantRecord } from "../../policy/record.ts";
import type { Check } from "../../protocol/saml/report.ts";
import type { TestSignInResult } from "../../state/sessions/attempt.ts";
import { ownerOf } from "../../state/tenants/drafts.ts";
import type { Admin } from "../admin.ts";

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
