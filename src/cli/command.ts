/** What every subcommand shares: how it ends, and how it reads its arguments. */
import { quote } from "../base/diagnosis.ts";

export const EXIT = { ok: 0, refused: 1, misuse: 2 } as const;

export type ExitCode = (typeof EXIT)[keyof typeof EXIT];

/** The command was called wrongly, or a file that an option names cannot be used. */
export class UsageError extends Error {}

/** The deployment refused, or could not be reached. */
export class Failure extends Error {}

/** The parser of an option that may be given several times. */
export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** The parser of an option whose value must have a form. `rule` says which, as in "--port takes a number". */
export function matching(form: RegExp, rule: string): (value: string) => string {
  return (value) => {
    if (form.test(value)) return value;
    throw new UsageError(`${rule}, not ${quote(value)}.`);
  };
}
