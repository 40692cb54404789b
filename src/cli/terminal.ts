/** All output passes through here, line by line, so that no text from a file can move the cursor or start a line. */
import { visible } from "../base/diagnosis.ts";
import { Failure, UsageError } from "./command.ts";

export function print(lines: readonly string[], stream: NodeJS.WritableStream = process.stdout): void {
  stream.write(lines.map((line) => `${visible(line)}\n`).join(""));
}

/** What `visible` writes is also a JSON escape, so a program reads the values unchanged. */
export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2).split("\n"));
}

/** For progress and advice, which go to standard error so that a program can read standard output. */
export function note(...lines: string[]): void {
  print(lines, process.stderr);
}

/** Prints a command's result: `value` for --json, and otherwise `lines`. */
export function report({ json }: { json?: boolean }, value: unknown, lines: readonly string[]): void {
  if (json) printJson(value);
  else print(lines);
}

/** The same for a new secret, which stands alone on standard output so that a script can take it. */
export function reportSecret(options: { json?: boolean }, value: unknown, secret: string, notes: string[]): void {
  if (!options.json) note(...notes);
  report(options, value, [secret]);
}

/** Labelled values in two columns. A row with no value is left out. */
export function rows(indent: number, values: Record<string, string | null | undefined>): string[] {
  const width = Math.max(...Object.keys(values).map((label) => label.length));
  return Object.entries(values).flatMap(([label, value]) =>
    value ? `${" ".repeat(indent)}${label.padEnd(width)}  ${value}` : [],
  );
}

/** Columns under their headings. */
export function table(headings: string[], cells: string[][]): string[] {
  const lines = [headings, ...cells].map((line) => line.map(visible));
  const widths = headings.map((_, column) =>
    lines.reduce((most, line) => Math.max(most, line[column]?.length ?? 0), 0),
  );
  return lines.map((line) =>
    line
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}

export function isInteractive(output: NodeJS.WriteStream = process.stdout): boolean {
  return process.stdin.isTTY === true && output.isTTY === true;
}

/** Asks until `read` accepts the answer. An empty answer means `fallback`. */
export async function ask<Answer>(question: string, fallback: string, read: (text: string) => Answer): Promise<Answer> {
  const message = visible(`${question}${fallback && ` [${fallback}]`}`);
  const answerTo = (typed = ""): Answer => read(typed.trim() || fallback);
  const validate = (typed?: string): string | undefined => {
    try {
      answerTo(typed);
      return undefined;
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      return visible(error.message);
    }
  };
  return answerTo(await prompt<string>(({ text }, signal) => text({ message, validate, signal })));
}

export async function choose<Key extends string>(question: string, labels: Record<Key, string>): Promise<Key> {
  const options = Object.entries<string>(labels).map(([value, label]) => ({ value, label: visible(label) }));
  return (await prompt<string>(({ select }, signal) => select({ message: visible(question), options, signal }))) as Key;
}

export function confirm(question: string, fallback: "yes" | "no", output?: NodeJS.WriteStream): Promise<boolean> {
  const options = { message: visible(question), initialValue: fallback === "yes", output };
  return prompt<boolean>((library, signal) => library.confirm({ ...options, signal }));
}

/** Most runs ask nothing, so the library is loaded only here. It answers with a symbol when a question is cancelled. */
async function prompt<Answer>(
  show: (library: typeof import("@clack/prompts"), signal: AbortSignal) => Promise<Answer | symbol>,
): Promise<Answer> {
  // The library does not notice Ctrl-D, which closes the input and leaves the process with nothing to wait for.
  const closed = new AbortController();
  const cancel = (): void => closed.abort();
  process.once("beforeExit", cancel);
  const answer = await show(await import("@clack/prompts"), closed.signal);
  process.off("beforeExit", cancel);
  if (typeof answer === "symbol") throw new Failure("Cancelled.");
  return answer;
}
