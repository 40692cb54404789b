/** Whether a session's sign-in was recent enough, and made in the right way, for a rule or for making a token. */
import { type Diagnosis, quoteAll } from "../base/diagnosis.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import { oncePer } from "../platform/cache.ts";
import type { ProtectedApp } from "./apps.ts";
import type { TenantKey } from "./names.ts";
import { type NumberedRule, nameOfRule } from "./path-rules.ts";
import type { Settings, StepUp } from "./record.ts";

/** What the IdP said of how the person proved who they are. */
export interface Authentication {
  /** The AuthnContextClassRef. */
  context: string | null;
  /** Any further ones, and the methods that Entra ID lists. */
  otherContexts?: string[];
  instant: number | null;
  /** Whether it was the answer to a request of ours with ForceAuthn. */
  forced?: boolean;
}

/** When a session began, and how its person was authenticated. */
export interface SignedIn {
  createdAt: number;
  authentication?: Authentication;
}

/** What a sign-in can be held to: a rule for paths, or a tenant's `authnContext`. */
export type Requirement = NumberedRule | (StepUp & { tenant: TenantKey });

/** A session is read with every check, so what it keeps of an assertion is bounded. */
const MAX_CONTEXTS = 32;
const MAX_CONTEXT_LENGTH = 1024;

/** What a session keeps. `asserted` is every way of signing in that the assertion names. */
export function authenticationOf(context: string | null, asserted: string[], instant: number | null): Authentication {
  const others = [...new Set(asserted)].filter((one) => one !== context && one.length <= MAX_CONTEXT_LENGTH);
  return { context, instant, ...(others.length > 0 && { otherContexts: others.slice(0, MAX_CONTEXTS) }) };
}

export function asksForStepUp({ signInWithinSeconds, authnContext }: StepUp): boolean {
  return signInWithinSeconds !== undefined || authnContext !== undefined;
}

/** The IdP's clock may be off by the skew, but nobody was authenticated after their session began. */
function signedInWithin(session: SignedIn, seconds: number, settings: Settings, now: number): boolean {
  const instant = session.authentication?.instant ?? null;
  const skew = settings.clockSkewSeconds * SECOND;
  if (instant === null || instant - skew > session.createdAt) return false;
  return now < Math.min(instant + skew, session.createdAt) + seconds * SECOND;
}

/** The `authnContext` of the app's tenant, and of the enterprise that signs its people in. They hold on every path. */
export const tenantRequirements: (app: Pick<ProtectedApp, "tenant" | "idpTenant">) => Requirement[] = oncePer(
  ({ tenant, idpTenant }) =>
    (tenant.key === idpTenant.key ? [idpTenant] : [idpTenant, tenant]).flatMap(({ key, settings: { authnContext } }) =>
      authnContext ? { tenant: key, authnContext } : [],
    ),
);

export function nameOfRequirement(requirement: Requirement): string {
  return "tenant" in requirement ? `setting authnContext of ${requirement.tenant}` : `rule ${nameOfRule(requirement)},`;
}

/** How the session falls short, or null if it does not. */
export function missedStepUp(
  { signInWithinSeconds: seconds, authnContext }: StepUp,
  session: SignedIn,
  settings: Settings,
  now: number,
): Omit<Diagnosis, "problem"> | null {
  const { context = null, otherContexts = [], instant = null } = session.authentication ?? {};
  const contexts = context === null ? otherContexts : [context, ...otherContexts];
  if (authnContext && !contexts.some((one) => authnContext.accept.includes(one))) {
    return {
      expected: `one of ${quoteAll(authnContext.accept)}`,
      received: quoteAll(contexts),
      fix: "Have the IdP offer that way of signing in, and set authnContext.request so that it is asked to.",
    };
  }
  if (seconds === undefined || signedInWithin(session, seconds, settings, now)) return null;
  const age = Math.round((now - (instant ?? 0)) / SECOND);
  return {
    expected: `an AuthnInstant in the last ${seconds} seconds`,
    received: instant === null ? "none" : `one ${Math.abs(age)} seconds ${age < 0 ? "ahead" : "ago"}`,
    fix: "Have the IdP honour ForceAuthn, and send the time of that authentication as AuthnInstant.",
  };
}

const FRESH_FOR = 10 * MINUTE;

/** "ignored" means that we have just asked the IdP to authenticate them afresh, and its answer shows that it did not. */
export type Freshness = "fresh" | "stale" | "ignored";

/** Whether a session shows that its person was at the keyboard a moment ago. Making a personal token needs that. */
export function freshnessOf({ authentication, createdAt }: SignedIn, settings: Settings, now: number): Freshness {
  if (!authentication?.forced || now >= createdAt + FRESH_FOR) return "stale";
  const authenticatedAt = (authentication.instant ?? 0) + settings.clockSkewSeconds * SECOND;
  if (now < authenticatedAt + FRESH_FOR) return "fresh";
  return createdAt < authenticatedAt + FRESH_FOR ? "stale" : "ignored";
}
