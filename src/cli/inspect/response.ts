/**
 * Runs the ACS's own examination with as much as the operator has given. The verifier cannot skip a rule, so a rule
 * that lacks its expected value runs on a placeholder, and its result is then withdrawn here.
 */

import { iso } from "../../base/time.ts";
import type { SamlErrorCode } from "../../protocol/saml/errors.ts";
import { examine, type RuleName, type Signed } from "../../protocol/saml/examine.ts";
import { type Check, checksOf } from "../../protocol/saml/report.ts";
import { DEFAULT_CLOCK_SKEW_SECONDS } from "../../protocol/saml/rules.ts";
import { sessionEnd } from "../../protocol/saml/time.ts";
import { type Identity, identityOf } from "../../protocol/saml/verifier.ts";
import type { PrivateKey } from "../../protocol/xmlsec/private-key.ts";
import { type Certificate, Trust } from "../../protocol/xmlsec/trust.ts";
import type { CapturedResponse } from "./capture.ts";
import { readUnverified, type Statement, statementOf } from "./statement.ts";

export interface Given {
  entityId: string | undefined;
  acsUrl: string | undefined;
  idpEntityId: string | undefined;
  certificates: Certificate[];
  decryptionKeys: PrivateKey[];
  allowLegacyAlgorithms: boolean;
  authnContexts: string[];
  now: number;
}

export interface ResponseReport {
  kind: "response";
  accepted: boolean;
  /** Of the first rule that failed. */
  code: SamlErrorCode | null;
  /** The options without which nothing is accepted. */
  missing: string[];
  at: string;
  checks: Check[];
  /** Only when accepted. */
  identity: Identity | null;
  sessionEndsAt: string | null;
  /** Only when its signatures verify but it is not accepted. */
  signed: Statement | null;
  /** Only when no certificate was given. Anyone could have written it. */
  unverified: Statement | null;
  warnings: string[];
  notes: string[];
}

const PLACEHOLDER = "(not given)";
const CERTIFICATE_OPTIONS = "--cert or --metadata";

export async function inspectResponse(capture: CapturedResponse, given: Given): Promise<ResponseReport> {
  const { certificates, now } = given;
  const policy = {
    entityId: given.entityId ?? PLACEHOLDER,
    acsUrl: given.acsUrl ?? PLACEHOLDER,
    idpEntityId: given.idpEntityId ?? PLACEHOLDER,
    clockSkewSeconds: DEFAULT_CLOCK_SKEW_SECONDS,
    authnContext: { accept: given.authnContexts },
    requireEncryption: false,
    trust: new Trust(certificates, given.allowLegacyAlgorithms),
    decryptionKeys: given.decryptionKeys,
  };
  const examination = await examine(capture.samlResponse, policy, now);
  const { signed } = examination;
  const checks = checksOf(examination).map((check) => withdrawIfBaseless(withOption(check, given), given, signed));
  const code = checks.find(({ result }) => result === "failed")?.code ?? null;
  const missing = [
    ...(certificates.length === 0 ? [CERTIFICATE_OPTIONS] : []),
    ...(given.entityId === undefined ? ["--entity-id"] : []),
  ];
  const identity = signed && code === null && missing.length === 0 ? identityOf(signed, policy.acsUrl) : null;
  return {
    kind: "response",
    accepted: identity !== null,
    code,
    missing,
    at: iso(now),
    checks,
    identity,
    sessionEndsAt: identity && iso(sessionEnd(identity.sessionNotOnOrAfter?.getTime() ?? null, now)),
    signed: signed && !identity ? statementOf(signed.claims) : null,
    unverified: certificates.length === 0 ? readUnverified(capture.samlResponse) : null,
    warnings: signed?.warnings.map(({ message }) => message) ?? [],
    notes: capture.notes,
  };
}

function withdrawIfBaseless(check: Check, given: Given, signed: Signed | null): Check {
  const needsAcsUrl = given.acsUrl === undefined && "--entity-id";
  const needs: Partial<Record<RuleName | "signature", string | false>> = {
    signature: given.certificates.length === 0 && CERTIFICATE_OPTIONS,
    // An assertion with no Issuer fails whichever IdP is meant.
    issuer: given.idpEntityId === undefined && Boolean(signed?.claims.issuer) && "--metadata or --idp-entity-id",
    destination: needsAcsUrl,
    audience: given.entityId === undefined && "--entity-id",
    recipient: needsAcsUrl,
  };
  const option = needs[check.rule as keyof typeof needs];
  if (!option) return check;
  const received = signed ? check.received : undefined;
  return { rule: check.rule, title: check.title, result: "not_checked", received, fix: `Give ${option}.` };
}

/** The verifier's advice names a tenant's settings. Two of them have an option here. */
function withOption(check: Check, given: Given): Check {
  if (check.code === "legacy_algorithm") return { ...check, fix: `${check.fix} Here: --allow-legacy-algorithms.` };
  const lacksKey = check.code === "decryption_failed" && !check.expected && given.decryptionKeys.length === 0;
  return lacksKey ? { ...check, fix: "Give --key, with the service provider's private key." } : check;
}
