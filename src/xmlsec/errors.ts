import { DiagnosedError } from "../base/diagnosis.ts";

export class XmlSecError extends DiagnosedError<
  "bad_signature" | "unsupported_algorithm" | "legacy_algorithm" | "decryption_failed" | "certificate"
> {}
