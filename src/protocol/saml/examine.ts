/**
 * The whole path from a posted response to a verdict. The ACS, the library, the console's test sign-in and
 * `samlgate inspect` all call `examine`, and differ only in how much of its report they show.
 */

import { toBase64, utf8 } from "../../base/bytes.ts";
import { adopt } from "../xml/read-canonical.ts";
import { DSIG, ENVELOPED, EXCLUSIVE_C14N, RSA_SHA256, SHA256 } from "../xmlsec/algorithms.ts";
import type { Certificate } from "../xmlsec/keys.ts";
import { authenticate, isEncrypted, type Keys, soleAssertion } from "./authenticate.ts";
import { type Claims, readClaims } from "./claims.ts";
import { SamlError, toSamlError, type Warning } from "./errors.ts";
import { parsePosted, requireMessage, requireSuccess } from "./message.ts";
import { type Expectations, type Finding, RULES, requestIds } from "./rules.ts";
import { BEARER, SAML, SAMLP, SUCCESS } from "./values.ts";
import { assertionWarnings, certificateWarnings } from "./warnings.ts";

export interface Policy extends Expectations, Keys {
  requireEncryption: boolean;
}

/** What the IdP signed. It says who to let in only when the examination has no refusal. */
export interface Signed {
  claims: Claims;
  inResponseTo: string | null;
  signers: Certificate[];
  encrypted: boolean;
  warnings: Warning[];
}

export type RuleName = keyof typeof RULES;

export type Examination =
  /** Refused before any claim could be trusted. */
  | { refusal: SamlError; signed: null }
  | { refusal: SamlError | null; signed: Signed; findings: Record<RuleName, Finding> };

export async function examine(samlResponse: string, policy: Policy, now: number): Promise<Examination> {
  let signed: Signed;
  try {
    signed = await readSigned(samlResponse, policy, now);
  } catch (error) {
    return { refusal: toSamlError(error), signed: null };
  }
  const findings = Object.entries(RULES).map(([name, rule]) => [name, rule(signed.claims, policy, now)] as const);
  const broken = findings.find(([, finding]) => !finding.holds);
  return {
    refusal: broken ? refusalFor(broken[1]) : null,
    signed,
    findings: Object.fromEntries(findings) as Record<RuleName, Finding>,
  };
}

async function readSigned(samlResponse: string, policy: Policy, now: number): Promise<Signed> {
  const untrusted = parsePosted(samlResponse);
  requireMessage(untrusted, "Response");
  requireSuccess(untrusted);
  const encrypted = isEncrypted(soleAssertion(untrusted));
  if (policy.requireEncryption && !encrypted) {
    throw new SamlError("encryption_required", {
      problem: "The assertion is not encrypted.",
      expected: "an EncryptedAssertion",
      received: "a plain Assertion",
      fix: "Turn on assertion encryption at the IdP, with the certificate in our metadata, or turn off requireEncryption.",
    });
  }
  const authenticated = await authenticate(untrusted, policy);
  await authenticated.decryptParts(policy);
  const claims = readClaims(authenticated);
  const { signers } = authenticated;
  return {
    claims,
    inResponseTo: requestIds(claims, policy, now)[0] ?? null,
    signers,
    encrypted,
    warnings: [...assertionWarnings(claims, now), ...certificateWarnings(signers, now)],
  };
}

export function refusalFor({ code, problem, expected, received, fix }: Finding): SamlError {
  return new SamlError(code, { problem, expected, received, fix });
}

// V8 compiles a function when it is first called, and that is most of what an isolate's first verification costs. This has
// it done ahead of time, on a sample that no key has signed and whose results are thrown away.

const TIME = "2000-01-01T00:00:00Z";
const SAMPLE = `<p:Response xmlns:p="${SAMLP}" ID="r" IssueInstant="${TIME}">
<p:Status><p:StatusCode Value="${SUCCESS}"/></p:Status>
<Assertion xmlns="${SAML}" ID="a" IssueInstant="${TIME}"><Issuer>-</Issuer>
<Signature xmlns="${DSIG}"><SignedInfo>
<CanonicalizationMethod Algorithm="${EXCLUSIVE_C14N}"/><SignatureMethod Algorithm="${RSA_SHA256}"/><Reference URI="#a">
<Transforms><Transform Algorithm="${ENVELOPED}"/><Transform Algorithm="${EXCLUSIVE_C14N}"/></Transforms>
<DigestMethod Algorithm="${SHA256}"/><DigestValue/></Reference></SignedInfo><SignatureValue/></Signature>
<Subject><NameID/><SubjectConfirmation Method="${BEARER}"><SubjectConfirmationData/></SubjectConfirmation></Subject>
<Conditions><AudienceRestriction><Audience/></AudienceRestriction></Conditions><AuthnStatement/>
<AttributeStatement><Attribute><AttributeValue/></Attribute></AttributeStatement>
</Assertion></p:Response>`;

export async function warmUp(policy: Policy): Promise<void> {
  const posted = toBase64(utf8(SAMPLE));
  await examine(posted, policy, 0);
  // The examination stops at the signature. Nothing vouches for the sample, and nothing is kept of what it claims.
  const claims = readClaims({ response: null, assertion: adopt(soleAssertion(parsePosted(posted))) });
  for (const rule of Object.values(RULES)) rule(claims, policy, 0);
}
