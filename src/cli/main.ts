#!/usr/bin/env node
import { createRequire } from "node:module";
import { quote } from "../base/diagnosis.ts";
import { audit } from "./audit.ts";
import { type Command, EXIT, type ExitCode, Failure, UsageError } from "./command.ts";
import { consoleCommand } from "./console.ts";
import { deploy } from "./deploy.ts";
import { doctor } from "./doctor.ts";
import { inspect } from "./inspect.ts";
import { members } from "./members.ts";
import { revoke } from "./revoke.ts";
import { secrets } from "./secrets.ts";
import { setup } from "./setup.ts";
import { setupLinks } from "./setup-links.ts";
import { tenants } from "./tenants.ts";
import { print, rows } from "./terminal.ts";
import { tokens } from "./tokens.ts";

const COMMANDS = new Map<string, Command>(
  Object.entries({
    console: consoleCommand,
    tenants,
    members,
    revoke,
    tokens,
    audit,
    "setup-links": setupLinks,
    doctor,
    inspect,
    setup,
    deploy,
    secrets,
  }),
);

const HELP = [
  "Usage: samlgate COMMAND [OPTIONS]",
  "",
  ...rows(2, Object.fromEntries([...COMMANDS].map(([name, { summary }]) => [name, summary]))),
  "",
  'Run "samlgate COMMAND --help" for its options, or "samlgate --version".',
];

const asksForHelp = (arg: string): boolean => arg === "--help" || arg === "-h";

async function main([name, ...args]: string[]): Promise<ExitCode> {
  if (name === undefined) {
    print(HELP, process.stderr);
    return EXIT.misuse;
  }
  const command = COMMANDS.get(name);
  if (command && !args.some(asksForHelp)) return command.run(args);
  if (command) print(command.help.split("\n"));
  else if (name === "help" || asksForHelp(name)) print(HELP);
  else if (name === "--version") print([createRequire(import.meta.url)("../../package.json").version]);
  else throw new UsageError(`There is no command ${quote(name)}. Run "samlgate --help" for the list.`);
  return EXIT.ok;
}

// A reader such as `head` may close the pipe early.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

try {
  process.exitCode = await main(process.argv.slice(2));
} catch (error) {
  if (!(error instanceof UsageError || error instanceof Failure)) throw error;
  print([`samlgate: ${error.message}`], process.stderr);
  process.exitCode = error instanceof Failure ? EXIT.refused : EXIT.misuse;
}
