/** What holds for a tenant after a restore or an undelete. It knows nothing of who was put out while it was away. */
import { DAY, iso } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Return, TenantRecord } from "../../policy/record.ts";
import type { Warning } from "../../protocol/saml/errors.ts";

type MaybeRestored = Pick<TenantRecord, "restored">;

const WARN_FOR = 14 * DAY;

/** Whether the IdP has vouched for this member since. Until then, what they can use without it is paused. */
export function awaitsSignIn({ restored }: MaybeRestored, { lastSignInAt }: { lastSignInAt: number }): boolean {
  return restored !== undefined && lastSignInAt < restored.at;
}

/** A backup does not say which assertions have been used, so none from before the tenant came back is taken. */
export function requireIssuedSinceRestore({ restored }: MaybeRestored, issuedAt: number): void {
  if (!restored || issuedAt >= restored.at) return;
  throw new Refusal("expired", {
    problem: `The assertion was issued before this tenant was ${restored.deletedAt ? "undeleted" : "restored from a backup"}.`,
    expected: `an IssueInstant from ${iso(restored.at)} on`,
    received: iso(issuedAt),
    fix: "Sign in again. If the IdP's clock is slow, wait until it has passed that time.",
  });
}

/** The tenant's last return, for as long as the operator is warned of it. */
export function unheeded({ restored }: MaybeRestored, now: number): Return | undefined {
  return restored && !restored.isDismissed && now < restored.at + WARN_FOR ? restored : undefined;
}

export function restoredWarnings(record: TenantRecord, now: number): Warning[] {
  const restored = unheeded(record, now);
  if (!restored) return [];
  const { at, backup, deletedAt } = restored;
  const meanwhile = record.settings.scim
    ? "SCIM was refused meanwhile, so have the IdP send that time's changes again, and above all its removals."
    : "Suspend anyone who should have been suspended meanwhile.";
  const sentences = [
    backup && `This tenant was restored from a backup of ${iso(backup.takenAt)}. ${whatToRedo(iso(backup.takenAt))}`,
    deletedAt && `This tenant was deleted on ${iso(deletedAt)}, and undeleted on ${iso(at)}. ${meanwhile}`,
  ];
  return [{ code: "restored", message: sentences.filter(Boolean).join(" ") }];
}

/** Each of these, left undone, can let someone in or give them another person's member. */
export function whatToRedo(since: string): string {
  return [
    `An IdP sends only changes, so apply every removal since ${since} again: deactivated, deleted and renamed users, and changes to groups.`,
    "Until then, whoever has since been given a leaver's name may sign in as the leaver's member.",
    "Also repeat every suspension, unlinking and merge, and every change of settings or keys: a newer rule is gone, and a removed certificate, client or key is back.",
  ].join(" ");
}
