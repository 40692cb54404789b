/**
 * Lays an examination out rule by rule, for an operator. It decides nothing, and shows causes that a sender must not
 * see.
 */
import type { Diagnosis } from "../../base/diagnosis.ts";
import { SamlError, type SamlErrorCode } from "./errors.ts";
import type { Examination, RuleName } from "./examine.ts";

export interface Check extends Partial<Diagnosis> {
  rule: string;
  title: string;
  result: "passed" | "failed" | "not_checked";
  code?: SamlErrorCode;
}

/** The steps that come before any claim is read, in their order, with the codes by which each can fail. */
const STEPS: { rule: string; title: string; codes: SamlErrorCode[] }[] = [
  { rule: "size", title: "Within the size limits", codes: ["too_large"] },
  { rule: "xml", title: "A well-formed SAML Response", codes: ["malformed"] },
  { rule: "status", title: "The status is Success", codes: ["idp_error"] },
  { rule: "assertion_count", title: "Exactly one assertion", codes: ["assertion_count"] },
  {
    rule: "encryption",
    title: "Encrypted if required, and decrypts",
    codes: ["encryption_required", "decryption_failed"],
  },
  { rule: "signed", title: "The Response or the Assertion is signed", codes: ["unsigned"] },
  { rule: "algorithms", title: "Supported, current algorithms", codes: ["unsupported_algorithm", "legacy_algorithm"] },
  { rule: "signature", title: "Every signature verifies", codes: ["bad_signature"] },
];

const TITLES: Record<RuleName, string> = {
  issuer: "The Issuer is the IdP",
  destination: "The Destination is the ACS URL",
  audience: "The Audience is the entity ID",
  name_id: "The Subject has a NameID",
  recipient: "The Recipient is the ACS URL",
  validity: "Within its time window",
  conditions: "No unknown condition",
  session: "The session has not ended",
  request: "Answers at most one request",
  authn_context: "Signed in by an accepted method",
};

export function checksOf(examination: Examination): Check[] {
  const rules = Object.entries(TITLES) as [RuleName, string][];
  if (!examination.signed) {
    const unread = rules.map(([rule, title]): Check => ({ rule, title, result: "not_checked" }));
    return [...stepsUntil(examination.refusal), ...unread];
  }
  return [
    ...STEPS.map(({ rule, title }): Check => ({ rule, title, result: "passed" })),
    ...rules.map(([rule, title]): Check => {
      const { holds, ...finding } = examination.findings[rule];
      if (!holds) return { rule, title, result: "failed", ...finding };
      return { rule, title, result: "passed", expected: finding.expected, received: finding.received };
    }),
  ];
}

function stepsUntil(refusal: SamlError): Check[] {
  const { code, diagnosis } = realCause(refusal);
  const failed = STEPS.findIndex(({ codes }) => codes.includes(code));
  return STEPS.map(({ rule, title }, index) => {
    if (index === failed) return { rule, title, result: "failed", code, ...diagnosis };
    // A Response's signature is checked before decrypting, so its failure says nothing about the encryption.
    const known = index < failed && (rule !== "encryption" || code !== refusal.code || code === "unsigned");
    return { rule, title, result: known ? "passed" : "not_checked" };
  });
}

/** The reason that `decryption_failed` hides from the sender. */
export function realCause(refusal: SamlError): SamlError {
  return refusal.cause instanceof SamlError ? refusal.cause : refusal;
}
