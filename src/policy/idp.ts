/** What follows from an IdP that we use: the `idp` setting that gives it again, and what about it is expiring. */
import { iso } from "../base/time.ts";
import type { Endpoints } from "../protocol/saml/bindings.ts";
import type { Warning } from "../protocol/saml/errors.ts";
import type { IdpDescription } from "../protocol/saml/idp-metadata.ts";
import { certificateWarnings, validUntilWarnings } from "../protocol/saml/warnings.ts";
import type { Idp, IdpSettings, ResolvedSettings } from "./record.ts";

/** The setting that gives this IdP again. Metadata that was pasted comes back as its values. */
export function toIdpSettings(idp: Idp): IdpSettings {
  return idp.metadataUrl === null ? toValues(idp) : { metadataUrl: idp.metadataUrl, entityId: idp.entityId };
}

export function toValues(idp: IdpDescription): IdpSettings {
  const [[ssoUrl], [sloUrl], [sloResponseUrl]] = [preferred(idp.sso), preferred(idp.slo), preferred(idp.sloResponse)];
  return {
    entityId: idp.entityId,
    ssoUrl,
    ssoBinding: idp.sso.redirect ? undefined : "post",
    sloUrl,
    sloBinding: sloResponseUrl && !idp.sloResponse.redirect ? "post" : undefined,
    sloResponseUrl: sloResponseUrl === sloUrl ? undefined : sloResponseUrl,
    certificates: idp.certificates.map(({ pem }) => pem),
    wantAuthnRequestsSigned: idp.wantAuthnRequestsSigned || undefined,
    validUntil: idp.validUntil === null ? undefined : iso(idp.validUntil),
  };
}

/** The one URL that we would use, if any. */
export function preferred({ redirect, post }: Endpoints): string[] {
  const url = redirect ?? post;
  return url === null ? [] : [url];
}

/** Whether both are copies of one IdP's metadata from one URL, though perhaps of different ages. */
export function haveOneSource(one: Idp | null, other: Idp | null): boolean {
  return Boolean(one?.metadataUrl) && one?.metadataUrl === other?.metadataUrl && one?.entityId === other?.entityId;
}

/** What comes true with time alone, and so is checked every day. */
export function expiryWarnings({ idp }: ResolvedSettings, now: number): Warning[] {
  return idp ? [...certificateWarnings(idp.certificates, now), ...validUntilWarnings(idp.validUntil, now)] : [];
}
