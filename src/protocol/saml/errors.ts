import { DiagnosedError } from "../../base/diagnosis.ts";
import { UnknownSignerError } from "../xmlsec/algorithms.ts";

export type SamlErrorCode =
  | "too_large"
  | "malformed"
  | "idp_error"
  | "assertion_count"
  | "encryption_required"
  | "unsigned"
  | "bad_signature"
  | "unsupported_algorithm"
  | "legacy_algorithm"
  | "decryption_failed"
  | "issuer"
  | "destination"
  | "audience"
  | "name_id"
  | "recipient"
  | "not_yet_valid"
  | "expired"
  | "unknown_condition"
  | "session_expired"
  | "unknown_request"
  | "authn_context"
  | "metadata"
  | "certificate";

/**
 * A refusal. `code` is stable. `message` and `diagnosis` are for the operator, and show expected beside received.
 * A `decryption_failed` error keeps its real reason in `cause`, which must never reach the sender.
 */
export class SamlError extends DiagnosedError<SamlErrorCode> {
  override readonly name = "SamlError";
}

/** The layers below SAML throw a subset of the same codes. Any other error is a bug, and is thrown on. */
export function toSamlError(error: unknown): SamlError {
  if (error instanceof SamlError) return error;
  if (error instanceof UnknownSignerError) return new SamlError(error.code, error.diagnosis, { cause: error });
  if (error instanceof DiagnosedError) return new SamlError(error.code as SamlErrorCode, error.diagnosis);
  throw error;
}

/**
 * Whether newer metadata could put a refusal right. Every `decryption_failed` that hides its cause counts, as acting
 * on that cause would show it to the sender.
 */
export function mayBeUnknownSigner(error: unknown): boolean {
  if (!(error instanceof SamlError)) return false;
  return error.cause instanceof (error.code === "decryption_failed" ? SamlError : UnknownSignerError);
}

/** Something that works now, but that an operator should know about. */
export interface Warning {
  code: string;
  message: string;
}

/** Gives every failure of a step on encrypted content the same refusal, and keeps the real one as its cause. */
export async function hideCause<T>(step: () => Promise<T>): Promise<T> {
  try {
    return await step();
  } catch (error) {
    const diagnosis = {
      problem: "The encrypted content could not be decrypted and verified.",
      expected: "content encrypted for this service provider's certificate, and signed by the IdP",
      received: "content that is not",
      fix: "Check that the IdP encrypts with the certificate in our metadata, and that its signing certificate is configured here.",
    };
    throw new SamlError("decryption_failed", diagnosis, { cause: toSamlError(error) });
  }
}
