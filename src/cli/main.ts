#!/usr/bin/env node
import { createRequire } from "node:module";
import type { Command } from "@commander-js/extra-typings";
import { EXIT, Failure, UsageError } from "./command.ts";
import { note } from "./terminal.ts";

const require = createRequire(import.meta.url);
// commander is CommonJS, which Node loads faster by `require` than by `import`. The other package gives only its types.
const commander: typeof import("@commander-js/extra-typings") = require("commander");

/** Each gives its command the arguments, the help and the action. Only the one that is run is loaded. */
const COMMANDS = new Map<string, () => Promise<(command: Command) => void>>([
  ["console", async () => (await import("./console.ts")).consoleCommand],
  ["tenants", async () => (await import("./tenants.ts")).tenants],
  ["members", async () => (await import("./members.ts")).members],
  ["revoke", async () => (await import("./members.ts")).revoke],
  ["access-check", async () => (await import("./members.ts")).accessCheck],
  ["tokens", async () => (await import("./tokens.ts")).tokens],
  ["clients", async () => (await import("./clients.ts")).clients],
  ["audit", async () => (await import("./audit.ts")).audit],
  ["setup-links", async () => (await import("./tokens.ts")).setupLinks],
  ["backup", async () => (await import("./backup/backup.ts")).backup],
  ["restore", async () => (await import("./backup/restore.ts")).restore],
  ["doctor", async () => (await import("./doctor/command.ts")).doctor],
  ["inspect", async () => (await import("./inspect/command.ts")).inspect],
  ["setup", async () => (await import("./deploy/setup.ts")).setup],
  ["deploy", async () => (await import("./deploy/command.ts")).deploy],
  ["origin-secret", async () => (await import("./deploy/secrets.ts")).originSecret],
  ["secrets", async () => (await import("./deploy/secrets.ts")).secrets],
]);

/**
 * commander takes whatever follows an option as its value. With an empty shell variable, `--name $NAME --group=staff`
 * would then make a client that admits everyone.
 */
function requireValues(command: Command, args: string[]): void {
  for (const { long } of command.options.filter(({ required }) => required)) {
    if (args.some((arg, index) => arg === long && /^-./.test(args[index + 1] ?? ""))) {
      throw new UsageError(`${long} has no value. Write one that begins with a dash as ${long}=VALUE.`);
    }
  }
}

async function main(args: string[]): Promise<void> {
  const program = new commander.Command("samlgate")
    .usage("COMMAND [OPTIONS]")
    .version(require("../../package.json").version, "--version")
    // Otherwise this level would take a --version that is meant for a subcommand, or for wrangler.
    .enablePositionalOptions()
    .exitOverride()
    // An error repeats what was typed, so it is printed as one line of plain text. A suggestion would be a second.
    .configureOutput({ outputError: (text) => note(text.trimEnd().replace(/^error:/, "samlgate:")) })
    .showSuggestionAfterError(false)
    .showHelpAfterError("Add --help for the commands and their options.")
    .hook("preAction", (_, command) => requireValues(command as Command, args));
  const named = [...COMMANDS].filter(([name]) => name === args[0]);
  // Without a command's name the answer is usually the help, which lists them all.
  const needed = named.length > 0 || args[0] === "--version" ? named : COMMANDS;
  for (const [name, load] of needed) {
    (await load())(program.command(name).enablePositionalOptions(false));
  }
  await program.parseAsync(args, { from: "user" });
}

// A reader such as `head` may close the pipe early.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

try {
  await main(process.argv.slice(2));
} catch (error) {
  if (error instanceof commander.CommanderError) {
    // commander has already printed the help, the version or the mistake.
    process.exitCode = error.exitCode === 0 ? EXIT.ok : EXIT.misuse;
  } else if (error instanceof UsageError || error instanceof Failure) {
    note(`samlgate: ${error.message}`);
    process.exitCode = error instanceof Failure ? EXIT.refused : EXIT.misuse;
  } else throw error;
}
