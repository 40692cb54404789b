import { type ParseArgsOptionsConfig, parseArgs } from "node:util";
import { messageOf } from "../base/diagnosis.ts";

export const EXIT = { ok: 0, refused: 1, misuse: 2 } as const;

export type ExitCode = (typeof EXIT)[keyof typeof EXIT];

/** A subcommand. main.ts lists them all. */
export interface Command {
  summary: string;
  help: string;
  run(args: string[]): Promise<ExitCode>;
}

/** The command was called wrongly, or a file that an option names cannot be used. */
export class UsageError extends Error {}

/** The deployment refused, or could not be reached. */
export class Failure extends Error {}

/** Throws unless there are from `least` to `most` of them. */
export function expectPositionals(positionals: string[], usage: string, least: number, most: number = least): void {
  if (positionals.length < least || positionals.length > most) throw new UsageError(`Usage: samlgate ${usage}`);
}

export function readArguments<const Options extends ParseArgsOptionsConfig>(
  args: string[],
  options: Options,
): ReturnType<typeof parseArgs<{ options: Options; allowPositionals: true }>> {
  try {
    return parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw new UsageError(messageOf(error).replaceAll("\n", " "));
  }
}

/** For a command whose first argument says what to do with a tenant. */
export function byAction(command: string, actions: Record<string, (args: string[]) => Promise<void>>): Command["run"] {
  return async ([name = "", ...args]) => {
    const action = Object.hasOwn(actions, name) && actions[name];
    if (!action) throw new UsageError(`Usage: samlgate ${command} ${Object.keys(actions).join("|")} TENANT`);
    await action(args);
    return EXIT.ok;
  };
}
