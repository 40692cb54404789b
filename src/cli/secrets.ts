import { writeFile } from "node:fs/promises";
import { randomHex } from "../base/bytes.ts";
import { messageOf, quote } from "../base/diagnosis.ts";
import { type Command, EXIT, type ExitCode, expectPositionals, readArguments, UsageError } from "./command.ts";
import { print } from "./terminal.ts";

export const SECRETS_FILE = "secrets.env";

export const secrets: Command = {
  summary: "Make a file of new secrets",
  help: `Usage: samlgate secrets [FILE]

Writes a new ADMIN_TOKEN and MASTER_KEY to FILE, by default secrets.env. It never overwrites a file.`,
  run,
};

async function run(args: string[]): Promise<ExitCode> {
  const { positionals } = readArguments(args, {});
  expectPositionals(positionals, "secrets [FILE]", 0, 1);
  const [file = SECRETS_FILE] = positionals;
  await writeSecrets(file).catch((error: NodeJS.ErrnoException) => {
    const reason =
      error.code === "EEXIST" ? "It exists, and losing its MASTER_KEY would lock every tenant out." : messageOf(error);
    throw new UsageError(`${quote(file)} was not written. ${reason}`);
  });
  print([`Wrote ${file}. Keep a copy in your password manager, and keep it out of git.`]);
  return EXIT.ok;
}

export function writeSecrets(file: string): Promise<void> {
  return writeFile(file, `ADMIN_TOKEN=${randomHex(24)}\nMASTER_KEY=${randomHex(32)}\n`, { flag: "wx", mode: 0o600 });
}
