/** What an operator needs to put a refusal right. */
export interface Diagnosis {
  problem: string;
  expected?: string;
  received?: string;
  fix?: string;
}

/** An error with a stable code, whose message is its diagnosis on one line. Each layer names its own codes. */
export class DiagnosedError<Code extends string = string> extends Error {
  readonly code: Code;
  readonly diagnosis: Diagnosis;

  constructor(code: Code, diagnosis: Diagnosis, options?: ErrorOptions) {
    super(describe(diagnosis), options);
    this.code = code;
    this.diagnosis = diagnosis;
  }
}

function describe({ problem, expected, received, fix }: Diagnosis): string {
  return [problem, expected && `Expected: ${expected}.`, received && `Received: ${received}.`, fix]
    .filter(Boolean)
    .join(" ");
}

const MAX_QUOTED_LENGTH = 300;
const MAX_QUOTED_VALUES = 5;

/** Someone else's text, made safe to place in a message: clipped, in quotes, with nothing invisible in it. */
export function quote(value: string | null): string {
  return value === null ? "nothing" : visible(JSON.stringify(clip(value, MAX_QUOTED_LENGTH)));
}

export function quoteAll(values: readonly (string | null)[]): string {
  const more = values.length > MAX_QUOTED_VALUES ? ` and ${values.length - MAX_QUOTED_VALUES} more` : "";
  return values.length === 0 ? "nothing" : values.slice(0, MAX_QUOTED_VALUES).map(quote).join(", ") + more;
}

export function clip(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;
}

/** Spells out control, bidirectional and zero-width characters, which could drive a terminal or disguise a value. */
export function visible(text: string): string {
  // Printable ASCII is nearly all that comes here, and the pattern below is slow to compile and to run.
  if (!/[^ -~]/.test(text)) return text;
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) =>
    character.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`),
  );
}

/** As in "1 member" and "1,200 members". */
export function amount(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
