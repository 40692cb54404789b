/** How long a token lasts. */
import { DAY } from "../../base/time.ts";
import { Refusal, refuseField } from "../../platform/refusal.ts";
import type { Settings } from "../tenants/record.ts";
import type { TokenRequest } from "./token.ts";

/** For a personal or service token, unless `maxDays` is less. */
export const DEFAULT_DAYS = 30;
export const DEFAULT_ADMIN_DAYS = 90;

export function expiryOf({ kind, expiresInDays }: TokenRequest, { tokens }: Settings, now: number): number | null {
  const after = (days: number): number => now + Math.round(days * DAY);
  if (kind === "scim" || kind === "client") return expiresInDays === undefined ? null : after(expiresInDays);
  if (kind === "admin") return after(expiresInDays ?? DEFAULT_ADMIN_DAYS);
  if (!tokens) {
    throw new Refusal("conflict", {
      problem: "Personal and service tokens are off for this tenant.",
      fix: 'Add "tokens": {} to its settings.',
    });
  }
  if (kind === "oauth") return after(tokens.maxDays);
  const days = expiresInDays ?? Math.min(DEFAULT_DAYS, tokens.maxDays);
  if (days <= tokens.maxDays) return after(days);
  throw refuseField("invalid_request", "expiresInDays", `Must be at most ${tokens.maxDays}, the tenant's maxDays.`);
}
