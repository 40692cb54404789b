#!/usr/bin/env node
import { createRequire } from "node:module";
import { quote } from "../base/diagnosis.ts";
import { type Command, EXIT, type ExitCode, Failure, UsageError } from "./command.ts";
import { print, rows } from "./terminal.ts";

/** Only the one that is run is loaded. */
const COMMANDS = new Map<string, () => Promise<Command>>([
  ["console", async () => (await import("./console.ts")).consoleCommand],
  ["tenants", async () => (await import("./tenants.ts")).tenants],
  ["members", async () => (await import("./members.ts")).members],
  ["revoke", async () => (await import("./revoke.ts")).revoke],
  ["access-check", async () => (await import("./access-check.ts")).accessCheck],
  ["tokens", async () => (await import("./tokens.ts")).tokens],
  ["clients", async () => (await import("./clients.ts")).clients],
  ["audit", async () => (await import("./audit.ts")).audit],
  ["setup-links", async () => (await import("./setup-links.ts")).setupLinks],
  ["backup", async () => (await import("./backup.ts")).backup],
  ["restore", async () => (await import("./restore.ts")).restore],
  ["doctor", async () => (await import("./doctor.ts")).doctor],
  ["inspect", async () => (await import("./inspect.ts")).inspect],
  ["setup", async () => (await import("./setup.ts")).setup],
  ["deploy", async () => (await import("./deploy.ts")).deploy],
  ["origin-secret", async () => (await import("./origin-secret.ts")).originSecret],
  ["secrets", async () => (await import("./secrets.ts")).secrets],
]);

async function help(): Promise<string[]> {
  const summaries = await Promise.all([...COMMANDS].map(async ([name, load]) => [name, (await load()).summary]));
  return [
    "Usage: samlgate COMMAND [OPTIONS]",
    "",
    ...rows(2, Object.fromEntries(summaries)),
    "",
    'Run "samlgate COMMAND --help" for its options, or "samlgate --version".',
  ];
}

const asksForHelp = (arg: string): boolean => arg === "--help" || arg === "-h";

async function main([name, ...args]: string[]): Promise<ExitCode> {
  if (name === undefined) {
    print(await help(), process.stderr);
    return EXIT.misuse;
  }
  const command = await COMMANDS.get(name)?.();
  if (command && !args.some(asksForHelp)) return command.run(args);
  if (command) print(command.help.split("\n"));
  else if (name === "help" || asksForHelp(name)) print(await help());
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
