import { writeFile } from "node:fs/promises";
import type { Command } from "@commander-js/extra-typings";
import { randomHex } from "../base/bytes.ts";
import { messageOf, quote } from "../base/diagnosis.ts";
import { UsageError } from "./command.ts";
import { print } from "./terminal.ts";

export const SECRETS_FILE = "secrets.env";

export function secrets(command: Command): void {
  command
    .summary("Make a file of new secrets")
    .description("Writes a new ADMIN_TOKEN and MASTER_KEY to a file. It never overwrites one.")
    .argument("[FILE]", "Where to write them", SECRETS_FILE)
    .action(run);
}

async function run(file: string): Promise<void> {
  await writeSecrets(file).catch((error: NodeJS.ErrnoException) => {
    const reason =
      error.code === "EEXIST" ? "It exists, and losing its MASTER_KEY would lock every tenant out." : messageOf(error);
    throw new UsageError(`${quote(file)} was not written. ${reason}`);
  });
  print([`Wrote ${file}. Keep a copy in your password manager, and keep it out of git.`]);
}

export function writeSecrets(file: string): Promise<void> {
  return writeFile(file, `ADMIN_TOKEN=${randomHex(24)}\nMASTER_KEY=${randomHex(32)}\n`, { flag: "wx", mode: 0o600 });
}
