import { quote } from "../../base/diagnosis.ts";
import { DAY, HOUR, MINUTE, readableTime } from "../../base/time.ts";
import type { Certificate } from "../xmlsec/keys.ts";
import type { Claims } from "./claims.ts";
import type { Warning } from "./errors.ts";
import { TRANSIENT } from "./values.ts";

const SHORT_SESSION = 4 * HOUR;
const EXPIRY_NOTICE = 30 * DAY;

/** Entra ID sends a link under this name in place of more than 150 groups. */
const GROUPS_LINK = "http://schemas.microsoft.com/claims/groups.link";

export function hasGroupsLink({ attributes }: Pick<Claims, "attributes">): boolean {
  return attributes.some(({ name }) => name === GROUPS_LINK);
}

export function assertionWarnings(claims: Claims, now: number): Warning[] {
  const warnings: Warning[] = [];
  if (claims.nameId?.format === TRANSIENT) {
    warnings.push({
      code: "transient_name_id",
      message:
        "The NameID is transient, so it changes at every sign-in. Without managed users, suspension and revocation cannot follow the person. Set the IdP's Name ID format to persistent.",
    });
  }
  const length = (claims.sessionNotOnOrAfter ?? Infinity) - now;
  if (length > 0 && length < SHORT_SESSION) {
    warnings.push({
      code: "short_session",
      message: `SessionNotOnOrAfter ends the session after ${Math.round(length / MINUTE)} minutes. Under four hours, people are sent back to the IdP in the middle of their work.`,
    });
  }
  if (hasGroupsLink(claims)) {
    warnings.push({
      code: "groups_overage",
      message:
        'Entra ID sent a link in place of more than 150 groups, so the groups are unknown and no group rule admits this person. Set its groups claim to "Groups assigned to the application".',
    });
  }
  if (claims.hasEncryptedAttributes) {
    warnings.push({
      code: "encrypted_attribute",
      message:
        "Of the attributes that are encrypted one by one, some could not be decrypted and are left out. Have the IdP encrypt them for the certificate in our metadata, with AES and RSA-OAEP.",
    });
  }
  return warnings;
}

export function certificateWarnings(certificates: readonly Certificate[], now: number): Warning[] {
  return [...new Set(certificates)].flatMap(({ subject, fingerprint, notAfter }) => {
    const left = Date.parse(notAfter) - now;
    if (left > EXPIRY_NOTICE) return [];
    const name = `The IdP certificate ${quote(subject)} (SHA-256 ${fingerprint.slice(0, 16)}…)`;
    return left > 0
      ? {
          code: "certificate_expiring",
          message: `${name} expires on ${notAfter.slice(0, 10)}. Add its successor before the IdP switches.`,
        }
      : {
          code: "certificate_expired",
          message: `${name} expired on ${notAfter.slice(0, 10)}. It is still accepted; replace it.`,
        };
  });
}

export function validUntilWarnings(validUntil: number | null, now: number): Warning[] {
  if (validUntil === null || validUntil > now) return [];
  const message = `The IdP's metadata has expired: its validUntil is ${readableTime(validUntil)}. It is still used; import a current copy.`;
  return [{ code: "metadata_expired", message }];
}
