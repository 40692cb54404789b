import type { Bytes } from "../../base/bytes.ts";
import type { Diagnosis } from "../../base/diagnosis.ts";
import { iso } from "../../base/time.ts";
import { toSamlError } from "../../protocol/saml/errors.ts";
import { describeIdp, type IdpDescription } from "../../protocol/saml/idp-metadata.ts";
import { certificateWarnings, validUntilWarnings } from "../../protocol/saml/warnings.ts";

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
