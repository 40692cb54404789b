import type { Warning } from "../../protocol/saml/errors.ts";
import { certificateWarnings, validUntilWarnings } from "../../protocol/saml/warnings.ts";
import type { Setup } from "./record.ts";

/** What comes true with time alone, and so is checked every day. */
export function expiryWarnings({ idp }: Setup, now: number): Warning[] {
  return idp ? [...certificateWarnings(idp.certificates, now), ...validUntilWarnings(idp.validUntil, now)] : [];
}
