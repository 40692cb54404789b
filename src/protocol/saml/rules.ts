/** What a signed assertion must say (SAML profiles 4.1.4.2 and 4.1.4.3). Each rule is pure, and is handed the time. */
import { type Diagnosis, quote, quoteAll } from "../../base/diagnosis.ts";
import { iso, MINUTE, SECOND } from "../../base/time.ts";
import type { Claims, Confirmation } from "./claims.ts";
import type { SamlErrorCode } from "./errors.ts";
import { earliest } from "./values.ts";

export interface Expectations {
  entityId: string;
  acsUrl: string;
  idpEntityId: string;
  clockSkewSeconds: number;
  /** The ways of signing in that are good enough. Any way is when this is absent or lists none. */
  authnContext?: { accept: readonly string[] } | null;
}

/** A rule's result. `problem` and `fix` apply when it does not hold. */
export interface Finding extends Required<Diagnosis> {
  holds: boolean;
  code: SamlErrorCode;
}

type Rule = (claims: Claims, expected: Expectations, now: number) => Finding;

export const DEFAULT_CLOCK_SKEW_SECONDS = 180;
/** A used assertion is remembered this long past its window, so that raising the skew cannot revive it. */
export const MAX_CLOCK_SKEW_SECONDS = 3600;
const DEFAULT_LIFETIME = 10 * MINUTE;
/** Entra ID names only the first factor in AuthnContextClassRef, and lists the others under this Name. */
const AUTHN_METHODS = "http://schemas.microsoft.com/claims/authnmethodsreferences";

/** In the order of their reporting: the first that fails gives the refusal its code. */
export const RULES = {
  issuer,
  destination,
  audience,
  name_id: nameId,
  recipient,
  validity,
  conditions,
  session,
  request,
  authn_context: authnContext,
} satisfies Record<string, Rule>;

export function issuer(claims: Pick<Claims, "issuer">, { idpEntityId }: Pick<Expectations, "idpEntityId">): Finding {
  return {
    holds: claims.issuer === idpEntityId,
    code: "issuer",
    problem: "The Issuer is not this tenant's IdP.",
    expected: quote(idpEntityId),
    received: quote(claims.issuer),
    fix: "Set idp.entityId to the IdP's issuer, character for character, or import its metadata again.",
  };
}

function destination({ response }: Claims, { acsUrl }: Expectations): Finding {
  return {
    holds: response === null || response.destination === acsUrl,
    code: "destination",
    problem: "The signed Response is addressed elsewhere.",
    expected: response ? quote(acsUrl) : "anything, as only the Assertion is signed",
    received: response ? quote(response.destination) : "not read",
    fix: "At the IdP, set the Destination (ACS URL, reply URL) to the expected value.",
  };
}

function audience({ audienceRestrictions }: Claims, { entityId }: Expectations): Finding {
  const without = audienceRestrictions.find((audiences) => !audiences.includes(entityId));
  return {
    holds: audienceRestrictions.length > 0 && !without,
    code: "audience",
    problem: "The assertion is meant for another audience.",
    expected: quote(entityId),
    received: quoteAll(without ?? audienceRestrictions.flat()),
    fix: "At the IdP, set the Audience (entity ID, identifier) to the expected value, with no trailing slash.",
  };
}

export function nameId(claims: Pick<Claims, "nameId">): Finding {
  return {
    holds: /\S/.test(claims.nameId?.value ?? ""),
    code: "name_id",
    problem: "The Subject names nobody.",
    expected: "a NameID that is not blank",
    received: quote(claims.nameId?.value ?? null),
    fix: "At the IdP, map the Name ID to something that every person has and keeps, such as an object ID.",
  };
}

function recipient(claims: Claims, { acsUrl }: Expectations): Finding {
  return {
    holds: confirmationsFor(claims, acsUrl).length > 0,
    code: "recipient",
    problem: "No bearer SubjectConfirmationData has our ACS URL as its Recipient.",
    expected: quote(acsUrl),
    received: quoteAll(claims.bearerConfirmations.map((confirmation) => confirmation.recipient)),
    fix: "At the IdP, set the Recipient (ACS URL, reply URL) to the expected value.",
  };
}

function validity(claims: Claims, expected: Expectations, now: number): Finding {
  const { from, until } = windowOf(claims, chosenConfirmation(claims, expected, now));
  const early = now + expected.clockSkewSeconds * SECOND < from;
  const opens = from === -Infinity ? "" : `from ${iso(from)} `;
  return {
    holds: isWithin({ from, until }, expected, now),
    code: early ? "not_yet_valid" : "expired",
    problem: early ? "The assertion is not valid yet." : "The assertion has expired.",
    expected: `a time ${opens}until ${iso(until)}, give or take ${expected.clockSkewSeconds} s`,
    received: iso(now),
    fix: "Sign in again. If it keeps happening, correct the IdP's clock or raise clockSkewSeconds.",
  };
}

function conditions({ unknownConditions }: Claims): Finding {
  return {
    holds: unknownConditions.length === 0,
    code: "unknown_condition",
    problem: "The assertion has a condition that we cannot evaluate.",
    expected: "no conditions but AudienceRestriction, OneTimeUse and ProxyRestriction",
    received: unknownConditions.length === 0 ? "no others" : quoteAll(unknownConditions),
    fix: "Remove the condition from this application's settings at the IdP.",
  };
}

function session({ sessionNotOnOrAfter }: Claims, _expected: Expectations, now: number): Finding {
  return {
    holds: sessionNotOnOrAfter === null || sessionNotOnOrAfter > now,
    code: "session_expired",
    problem: "The session that the IdP grants has already ended.",
    expected: `no SessionNotOnOrAfter, or one after ${iso(now)}`,
    received: sessionNotOnOrAfter === null ? "none" : iso(sessionNotOnOrAfter),
    fix: "Sign out at the IdP and in again, or lengthen the IdP's session lifetime.",
  };
}

function request(claims: Claims, expected: Expectations, now: number): Finding {
  const ids = requestIds(claims, expected, now);
  return {
    holds: ids.length <= 1,
    code: "unknown_request",
    problem: "The Response and its assertion answer different requests.",
    expected: "at most one signed InResponseTo",
    received: quoteAll(ids),
    fix: "Sign in again. An IdP does not send this.",
  };
}

function authnContext(claims: Claims, expected: Expectations): Finding {
  const accept = expected.authnContext?.accept ?? [];
  const asserted = assertedContexts(claims);
  return {
    holds: accept.length === 0 || asserted.some((context) => accept.includes(context)),
    code: "authn_context",
    problem: "The person did not sign in at the IdP in a way that is accepted here.",
    expected: accept.length === 0 ? "any way, as none is required" : `one of ${quoteAll(accept)}`,
    received: quoteAll(asserted),
    fix: "Have the IdP require that way of signing in for this application, or add the received value to authnContext.accept.",
  };
}

/** Every way of signing in that the assertion names. */
export function assertedContexts({ authnContextClassRefs, attributes }: Claims): string[] {
  const methods = attributes.filter(({ name }) => name === AUTHN_METHODS).flatMap(({ values }) => values);
  return [...authnContextClassRefs, ...methods];
}

/** The distinct InResponseTo values that a signature covers. */
export function requestIds(claims: Claims, expected: Expectations, now: number): string[] {
  const ids = [claims.response?.inResponseTo, chosenConfirmation(claims, expected, now)?.inResponseTo];
  return [...new Set(ids.flatMap((id) => id ?? []))];
}

/** The end of the last window in which this assertion could pass, before skew. A replay record must outlast it. */
export function usableUntil(claims: Claims, acsUrl: string): number {
  return confirmationsFor(claims, acsUrl).reduce(
    (last, confirmation) => Math.max(last, windowOf(claims, confirmation).until),
    claims.issueInstant,
  );
}

function confirmationsFor(claims: Claims, acsUrl: string): Confirmation[] {
  return claims.bearerConfirmations.filter((confirmation) => confirmation.recipient === acsUrl);
}

/** One confirmation must be both addressed to us and in its window. Failing that, the nearest miss is reported. */
function chosenConfirmation(claims: Claims, expected: Expectations, now: number): Confirmation | undefined {
  const ours = confirmationsFor(claims, expected.acsUrl);
  const current = ours.find((confirmation) => isWithin(windowOf(claims, confirmation), expected, now));
  return current ?? ours[0] ?? claims.bearerConfirmations[0];
}

interface Span {
  from: number;
  until: number;
}

function windowOf({ conditions, issueInstant }: Claims, confirmation: Confirmation | undefined): Span {
  const from = Math.max(conditions.notBefore ?? -Infinity, confirmation?.notBefore ?? -Infinity);
  const until = earliest([conditions.notOnOrAfter, confirmation?.notOnOrAfter ?? null]);
  return until === null
    ? { from: Math.max(from, issueInstant), until: issueInstant + DEFAULT_LIFETIME }
    : { from, until };
}

function isWithin({ from, until }: Span, { clockSkewSeconds }: Expectations, now: number): boolean {
  const skew = clockSkewSeconds * SECOND;
  return now + skew >= from && now - skew < until;
}
