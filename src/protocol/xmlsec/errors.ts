import { DiagnosedError, type Diagnosis } from "../../base/diagnosis.ts";

export class XmlSecError extends DiagnosedError<
  "bad_signature" | "unsupported_algorithm" | "legacy_algorithm" | "decryption_failed" | "certificate"
> {}

/** No configured certificate verifies a signature, as happens when the IdP has changed its key. */
export class UnknownSignerError extends XmlSecError {
  constructor(diagnosis: Diagnosis) {
    super("bad_signature", diagnosis);
  }
}
