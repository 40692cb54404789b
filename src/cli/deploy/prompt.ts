/** Questions on the terminal. */
import { createInterface } from "node:readline/promises";
import { visible } from "../../base/diagnosis.ts";
import { Failure, UsageError } from "../command.ts";
import { print } from "../terminal.ts";

export function isInteractive(): boolean {
  return process.stdin.isTTY === true && process.stdout.isTTY === true;
}

/** Asks until `read` accepts the answer. An empty answer means `fallback`. */
export async function ask<Answer>(question: string, fallback: string, read: (text: string) => Answer): Promise<Answer> {
  for (;;) {
    const text = await readLine(visible(`${question}${fallback && ` [${fallback}]`}: `));
    try {
      return read(text.trim() || fallback);
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      print([error.message]);
    }
  }
}

/** The terminal is held only for one line, because wrangler may need it between two questions. */
async function readLine(prompt: string): Promise<string> {
  const terminal = createInterface({ input: process.stdin, output: process.stdout });
  try {
    return await terminal.question(prompt);
  } catch {
    print([""]);
    throw new Failure("Cancelled. Nothing was deployed.");
  } finally {
    terminal.close();
  }
}

export function choose<Key extends string>(question: string, options: Record<Key, string>): Promise<Key> {
  const keys = Object.keys(options) as Key[];
  print([question, ...keys.map((key, index) => `  ${index + 1}. ${options[key]}`)]);
  return ask("Number", "1", (text) => {
    const key = keys[Number(text) - 1];
    if (key === undefined) throw new UsageError(`Answer with a number from 1 to ${keys.length}.`);
    return key;
  });
}

export function confirm(question: string, fallback: "yes" | "no"): Promise<boolean> {
  return ask(question, fallback, (text) => {
    if (!/^(y|yes|n|no)$/i.test(text)) throw new UsageError("Answer yes or no.");
    return /^y/i.test(text);
  });
}
