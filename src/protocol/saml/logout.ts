/**
 * What a logout message from the IdP must satisfy (SAML core 3.7, profiles 4.4). Using one only once is the caller's
 * part.
 */
import { quote } from "../../base/diagnosis.ts";
import { iso, MINUTE, SECOND } from "../../base/time.ts";
import type { CanonicalElement } from "../xml/read-canonical.ts";
import { attribute, child, children, text } from "../xml/tree.ts";
import type { Keys } from "./authenticate.ts";
import { type Incoming, receiveSigned } from "./bindings.ts";
import { type NameId, readIssuer, readNameId, required } from "./claims.ts";
import { decryptParts } from "./encrypted-parts.ts";
import { SamlError, toSamlError } from "./errors.ts";
import { refusalFor } from "./examine.ts";
import { requireSuccess } from "./message.ts";
import { type Finding, issuer, nameId as namesSomeone } from "./rules.ts";
import { parseTime, SAML, SAMLP, timeAttribute } from "./values.ts";

export interface LogoutPolicy extends Keys {
  sloUrl: string;
  idpEntityId: string;
  clockSkewSeconds: number;
}

export interface LogoutRequest {
  id: string;
  nameId: string;
  /** Empty means all of the person's sessions. */
  sessionIndexes: string[];
  issueInstant: number;
  /** The end of its window, before skew. */
  usableUntil: number;
}

/** A LogoutRequest that our IdP signed and addressed to us, but outside its window. It is answered, and not obeyed. */
export class StaleLogoutRequest extends SamlError {
  readonly requestId: string;

  constructor(requestId: string, finding: Finding) {
    super(finding.code, refusalFor(finding).diagnosis);
    this.requestId = requestId;
  }
}

export interface LogoutResponse {
  inResponseTo: string | null;
}

const LIFETIME = 5 * MINUTE;

export function readLogoutRequest(incoming: Incoming, policy: LogoutPolicy, now: number): Promise<LogoutRequest> {
  return readRequest(incoming, policy, now).catch(refuse);
}

/** Throws unless the IdP confirms a sign-out. The caller must check that it answers a request of ours. */
export function checkLogoutResponse(incoming: Incoming, policy: LogoutPolicy, now: number): Promise<LogoutResponse> {
  return checkResponse(incoming, policy, now).catch(refuse);
}

function refuse(error: unknown): never {
  throw toSamlError(error);
}

async function readRequest(incoming: Incoming, policy: LogoutPolicy, now: number): Promise<LogoutRequest> {
  const { signed, posted } = await receiveSigned(incoming, "LogoutRequest", policy.trust);
  requireAddressed(signed, policy);
  const id = required(signed, "ID");
  const fresh = freshness(signed, policy, now);
  if (!fresh.holds) throw new StaleLogoutRequest(id, fresh);
  await decryptParts(signed, posted, policy.decryptionKeys);
  const nameId = readNameId(child(signed, SAML, "NameID"));
  enforce(namesSomeone({ nameId }));
  return {
    id,
    nameId: (nameId as NameId).value,
    sessionIndexes: children(signed, SAMLP, "SessionIndex").map(text),
    issueInstant: fresh.from,
    usableUntil: fresh.until,
  };
}

async function checkResponse(incoming: Incoming, policy: LogoutPolicy, now: number): Promise<LogoutResponse> {
  const { signed } = await receiveSigned(incoming, "LogoutResponse", policy.trust);
  requireAddressed(signed, policy);
  enforce(freshness(signed, policy, now));
  requireSuccess(signed);
  return { inResponseTo: attribute(signed, "InResponseTo") || null };
}

function requireAddressed(signed: CanonicalElement, policy: LogoutPolicy): void {
  enforce(issuer({ issuer: readIssuer(signed) }, policy));
  const destination = attribute(signed, "Destination");
  enforce({
    holds: destination === policy.sloUrl,
    code: "destination",
    problem: `The ${signed.localName} is addressed elsewhere.`,
    expected: quote(policy.sloUrl),
    received: quote(destination),
    fix: "At the IdP, set the single logout URL to the expected value.",
  });
}

function freshness(
  signed: CanonicalElement,
  policy: LogoutPolicy,
  now: number,
): Finding & { from: number; until: number } {
  const from = parseTime(required(signed, "IssueInstant"), "IssueInstant");
  const until = Math.min(from + LIFETIME, timeAttribute(signed, "NotOnOrAfter") ?? Infinity);
  const skew = policy.clockSkewSeconds * SECOND;
  return {
    from,
    until,
    holds: now + skew >= from && now - skew < until,
    code: now < from ? "not_yet_valid" : "expired",
    problem: `The ${signed.localName} is not fresh.`,
    expected: `a time from ${iso(from)} until ${iso(until)}, give or take ${policy.clockSkewSeconds} s`,
    received: iso(now),
    fix: "Correct the IdP's clock, or raise clockSkewSeconds.",
  };
}

function enforce(finding: Finding): void {
  if (!finding.holds) throw refusalFor(finding);
}
