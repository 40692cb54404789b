/**
 * Runs the ACS's own examination with as much as the operator has given. The verifier cannot skip a rule, so a rule
 * that lacks its expected value runs on a placeholder, and its result is then withdrawn here.
 */

import type { Bytes } from "../../base/bytes.ts";
import { DiagnosedError, type Diagnosis } from "../../base/diagnosis.ts";
import { iso } from "../../base/time.ts";
import { isEncrypted, soleAssertion } from "../../protocol/saml/authenticate.ts";
import { type Claims, readAttributes, readIssuer, readNameId } from "../../protocol/saml/claims.ts";
import { type SamlErrorCode, toSamlError } from "../../protocol/saml/errors.ts";
import { examine, type RuleName, type Signed } from "../../protocol/saml/examine.ts";
import { describeIdp, type IdpDescription } from "../../protocol/saml/idp-metadata.ts";
import { parsePosted } from "../../protocol/saml/message.ts";
import { type Check, checksOf } from "../../protocol/saml/report.ts";
import { DEFAULT_CLOCK_SKEW_SECONDS } from "../../protocol/saml/rules.ts";
import { SAML, sessionEnd } from "../../protocol/saml/values.ts";
import { type Identity, identityOf, mergeByName } from "../../protocol/saml/verifier.ts";
import { certificateWarnings, validUntilWarnings } from "../../protocol/saml/warnings.ts";
import { adopt } from "../../protocol/xml/read-canonical.ts";
import { child, children, text } from "../../protocol/xml/tree.ts";
import { type Certificate, type PrivateKey, Trust } from "../../protocol/xmlsec/keys.ts";
import type { CapturedResponse } from "./capture.ts";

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

// Who a response is about, for showing when it is not accepted. Nothing is decided from it.

export interface Statement {
  issuer: string | null;
  nameId: string | null;
  nameIdFormat: string | null;
  audiences: string[];
  attributes: Record<string, string[]>;
}

function statementOf(claims: Pick<Claims, "issuer" | "nameId" | "audienceRestrictions" | "attributes">): Statement {
  return {
    issuer: claims.issuer,
    nameId: claims.nameId?.value ?? null,
    nameIdFormat: claims.nameId?.format ?? null,
    audiences: claims.audienceRestrictions.flat(),
    attributes: mergeByName(claims.attributes),
  };
}

/** Reads the posted tree, which no signature vouches for. Null when it has no one readable assertion. */
function readUnverified(samlResponse: string): Statement | null {
  try {
    // Nothing vouches for it, but it is only shown, under a heading that says so.
    const assertion = adopt(soleAssertion(parsePosted(samlResponse)));
    if (isEncrypted(assertion)) return null;
    const restrictions = children(child(assertion, SAML, "Conditions"), SAML, "AudienceRestriction");
    return statementOf({
      issuer: readIssuer(assertion),
      nameId: readNameId(child(child(assertion, SAML, "Subject"), SAML, "NameID")),
      audienceRestrictions: restrictions.map((restriction) => children(restriction, SAML, "Audience").map(text)),
      attributes: readAttributes(assertion),
    });
  } catch (error) {
    if (error instanceof DiagnosedError) return null;
    throw error;
  }
}

export type ReportedIdp = Omit<IdpDescription, "validUntil"> & { validUntil: string | null };

export type MetadataReport = { kind: "metadata" } & (
  | { accepted: true; idp: ReportedIdp; warnings: string[] }
  | ({ accepted: false; code: string } & Diagnosis)
);

export async function inspectMetadata(
  bytes: Bytes,
  entityId: string | undefined,
  now: number,
): Promise<MetadataReport> {
  try {
    const { validUntil, ...idp } = await describeIdp(bytes, entityId);
    const warnings = [...certificateWarnings(idp.certificates, now), ...validUntilWarnings(validUntil, now)];
    return {
      kind: "metadata",
      accepted: true,
      idp: { ...idp, validUntil: validUntil === null ? null : iso(validUntil) },
      warnings: warnings.map(({ message }) => message),
    };
  } catch (error) {
    const { code, diagnosis } = toSamlError(error);
    return { kind: "metadata", accepted: false, code, ...diagnosis };
  }
}
