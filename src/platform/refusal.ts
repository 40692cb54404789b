import { DiagnosedError, type Diagnosis, messageOf, quote } from "../base/diagnosis.ts";
import { CODES, type Code } from "./codes.ts";

export interface FieldError {
  /** A path into the request, such as "apps[0].url". */
  field: string;
  message: string;
}

/** What or whom a refusal concerns. */
interface Concerning {
  fields?: FieldError[];
  memberId?: string;
}

/** Why the gateway will not do what was asked. The diagnosis is for the operator. */
export class Refusal extends DiagnosedError<Code> {
  readonly fields: FieldError[];
  readonly memberId: string | undefined;

  constructor(code: Code, diagnosis: Diagnosis = { problem: CODES[code].cause }, concerning: Concerning = {}) {
    super(code, diagnosis);
    this.fields = concerning.fields ?? [];
    this.memberId = concerning.memberId;
  }
}

export function refuseFields(code: Code, fields: FieldError[]): Refusal {
  const problem = fields.map(({ field, message }) => (field ? `${field}: ${message}` : message)).join(" ");
  return new Refusal(code, { problem }, { fields });
}

export function refuseField(code: Code, field: string, message: string): Refusal {
  return refuseFields(code, [{ field, message }]);
}

/** An error that nobody diagnosed means that we do not know, and not knowing lets nobody in. */
export function toRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  if (error instanceof DiagnosedError) {
    const { diagnosis } = error.cause instanceof DiagnosedError ? error.cause : error;
    return new Refusal(error.code as Code, diagnosis);
  }
  return new Refusal("unavailable", {
    problem: "A step failed unexpectedly, most likely a call to KV or to a Durable Object.",
    received: quote(messageOf(error)),
    fix: "Try again. If it goes on, check Cloudflare's status page and the account's limits.",
  });
}

/** An error that crosses RPC keeps its own fields and loses its class. This gives a diagnosed one its class back. */
export function revived(error: unknown): unknown {
  if (!hasDiagnosis(error)) return error;
  const { diagnosis } = hasDiagnosis(error.cause) ? error.cause : error;
  return new Refusal(error.code, diagnosis, error);
}

function hasDiagnosis(error: unknown): error is DiagnosedError<Code> & Concerning {
  return error instanceof Error && "code" in error && "diagnosis" in error;
}
