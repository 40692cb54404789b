/** Whether a session shows that its person was at the keyboard a moment ago. Making a personal token needs that. */
import { MINUTE, SECOND } from "../../base/time.ts";
import type { Settings } from "../tenants/record.ts";
import type { Session } from "./session.ts";

const FRESH_FOR = 10 * MINUTE;

/** "ignored" means that we have just asked the IdP to authenticate them afresh, and its answer shows that it did not. */
export type Freshness = "fresh" | "stale" | "ignored";

export function freshnessOf({ authentication, createdAt }: Session, settings: Settings, now: number): Freshness {
  if (!authentication?.forced || now >= createdAt + FRESH_FOR) return "stale";
  const authenticatedAt = (authentication.instant ?? 0) + settings.clockSkewSeconds * SECOND;
  if (now < authenticatedAt + FRESH_FOR) return "fresh";
  return createdAt < authenticatedAt + FRESH_FOR ? "stale" : "ignored";
}
