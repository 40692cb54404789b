/** Chooses the secrets that go with a deploy. One that the Worker has is never replaced, so a rotation stays done. */
import { existsSync, statSync } from "node:fs";
import { parseEnv } from "node:util";
import * as z from "zod";
import { messageOf, quote } from "../../base/diagnosis.ts";
import { decodeText } from "../../base/text.ts";
import { UsageError } from "../command.ts";
import { readInput } from "../files.ts";
import { SECRETS_FILE, writeSecrets } from "../secrets.ts";
import { print } from "../terminal.ts";
import type { LiveWorker } from "./cloudflare.ts";

const REQUIRED = ["ADMIN_TOKEN", "MASTER_KEY"];
const MIN_LENGTH = 32;
const MAX_FILE_BYTES = 1024 * 1024;

export async function secretsToUpload(live: LiveWorker | null, given?: string): Promise<Record<string, string>> {
  const held = (live?.bindings ?? []).filter(({ type }) => type === "secret_text").map(({ name }) => name);
  const missing = REQUIRED.filter((name) => !held.includes(name));
  const hasTenants = live?.bindings.some(({ name }) => name === "TENANT") === true;
  if (given === undefined && missing.length === 0) return {};
  if (given === undefined && hasTenants) {
    // A new MASTER_KEY would lock every tenant out, and the file in this folder may hold an old one.
    throw new UsageError(`The Worker has lost ${missing.join(" and ")}. Give its current value with --secrets-file.`);
  }
  if (given === undefined && !existsSync(SECRETS_FILE)) {
    await writeSecrets(SECRETS_FILE);
    print([`Wrote new secrets to ${SECRETS_FILE}. Keep a copy in your password manager.`]);
  }

  const file = given ?? SECRETS_FILE;
  const secrets = await readSecrets(file);
  const unusable = missing.filter((name) => (secrets[name]?.trim().length ?? 0) < MIN_LENGTH);
  if (unusable.length > 0) {
    throw new UsageError(`${quote(file)} needs ${unusable.join(" and ")}, of ${MIN_LENGTH} characters or more.`);
  }
  // The Worker's lack of a previous key is the last step of a rotation, and no reason to upload one.
  const settled = [...REQUIRED, "MASTER_KEY_PREVIOUS"].filter(
    (name) => name in secrets && held.includes(name === "MASTER_KEY_PREVIOUS" ? "MASTER_KEY" : name),
  );
  if (settled.length > 0) {
    print([`Not uploading ${settled.join(", ")} from ${file}: the Worker keeps its own. See docs/rotate-secrets.md.`]);
  }
  return Object.fromEntries(Object.entries(secrets).filter(([name]) => !settled.includes(name)));
}

/** JSON or dotenv, as wrangler takes them. No error repeats the file's text. */
async function readSecrets(file: string): Promise<Record<string, string>> {
  if ((statSync(file, { throwIfNoEntry: false })?.size ?? 0) > MAX_FILE_BYTES) {
    throw new UsageError(`${quote(file)} is larger than 1 MiB.`);
  }
  const bytes = await readInput(file);
  try {
    const text = decodeText(bytes).replace(/\r\n?/g, "\n");
    return z.record(z.string(), z.string()).parse(/^\s*\{/.test(text) ? JSON.parse(text) : parseEnv(text));
  } catch (error) {
    const isSyntax = error instanceof SyntaxError || error instanceof z.ZodError;
    throw new UsageError(
      `${quote(file)} cannot be read. ${isSyntax ? "It is not a JSON object of strings." : messageOf(error)}`,
    );
  }
}
