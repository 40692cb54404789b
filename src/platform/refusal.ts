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

/** A call to a Durable Object loses an error's class and fields, so a refusal crosses it as a value. */
export type Outcome<T> = { value: T } | { refused: { code: Code; diagnosis: Diagnosis } & Concerning };

export async function outcomeOf<T>(work: () => T | Promise<T>): Promise<Outcome<T>> {
  try {
    return { value: await work() };
  } catch (error) {
    if (!(error instanceof DiagnosedError)) throw error;
    const { code, diagnosis, fields, memberId } = toRefusal(error);
    return { refused: { code, diagnosis, fields, memberId } };
  }
}

export function unwrap<T>(outcome: Outcome<T>): T {
  if ("value" in outcome) return outcome.value;
  const { code, diagnosis, ...concerning } = outcome.refused;
  throw new Refusal(code, diagnosis, concerning);
}
