/** The secrets that go to the Worker: those that `secrets` makes, those of a deploy, and the one that `origin-secret` makes. */
import { existsSync, statSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { parseEnv } from "node:util";
import type { Command } from "@commander-js/extra-typings";
import * as z from "zod";
import { randomHex } from "../../base/bytes.ts";
import { messageOf, quote } from "../../base/diagnosis.ts";
import { decodeFile } from "../../base/text.ts";
import { isReservedHeader, SECRET_NAME } from "../../policy/origin-headers.ts";
import { Failure, readInput, UsageError } from "../command.ts";
import { print, report } from "../terminal.ts";
import { type LiveWorker, openAccount, readLiveWorker } from "./cloudflare.ts";
import { findConfig, REQUIRED_SECRETS, readEffectiveConfig } from "./config.ts";
import { captureWrangler } from "./wrangler.ts";

export function originSecret(command: Command): void {
  command
    .summary("Make and upload a secret that locks an app's server, and print the server's lines")
    .description(
      "Makes a random secret, uploads it to the Worker, and prints the setting that sends it and the lines with which nginx, Caddy or Apache refuses every request that lacks it. It never replaces a secret that the Worker has. Run it in the folder that you deploy from.",
    )
    .argument("<NAME>", "The secret's name. It begins with ORIGIN_, as in ORIGIN_WIKI")
    .option("--header <NAME>", "The header that carries it", "X-Origin-Key")
    .option("--no-upload", "Only print, as for a Worker that runs locally")
    .option("--config <FILE>", "Another wrangler configuration")
    .option("--env <NAME>", "One of that configuration's environments")
    .option("--json", "Print JSON")
    .addHelpText("after", "\nExit status: 0 done, 1 not uploaded, 2 misuse.")
    .action(makeOriginSecret);
}

async function makeOriginSecret(
  name: string,
  options: { header: string; upload: boolean; config?: string; env?: string; json?: true },
): Promise<void> {
  const { header, upload: uploaded } = options;
  if (!SECRET_NAME.test(name)) {
    throw new UsageError(
      `${quote(name)} must be ORIGIN_ and up to 57 letters, digits or underscores, as in ORIGIN_WIKI.`,
    );
  }
  // nginx drops a header whose name has any other punctuation.
  if (!/^[A-Za-z][A-Za-z0-9-]{0,99}$/.test(header) || isReservedHeader(header)) {
    throw new UsageError(`--header must be letters, digits and hyphens, and not a header that the proxy sets itself.`);
  }
  const value = randomHex(32);
  if (uploaded) await uploadSecret(name, value, options.config, options.env);

  const [originHeaders, servers] = [{ [header]: { secret: name } }, linesFor(header, value)];
  const indented = (lines: string[]): string[] => ["", ...lines.map((line) => `   ${line}`), ""];
  report(options, { name, value, uploaded, originHeaders, ...servers }, [
    uploaded ? `Uploaded ${name}.` : `Nothing was uploaded. Give the Worker this secret: ${name}=${value}`,
    "Its value is shown only this once, in the lines below.",
    "",
    "1. Add this to the app's settings, go live, and wait 70 seconds:",
    ...indented([`"originHeaders": { "${header}": { "secret": "${name}" } }`]),
    "2. Have the app's server refuse every request without it.",
    "",
    "   nginx, in the server block:",
    ...indented(servers.nginx),
    "   Caddy, in the site block:",
    ...indented(servers.caddy),
    "   Apache, in the virtual host:",
    ...indented(servers.apache),
    '3. Run "samlgate doctor", which tries to go round the gateway.',
  ]);
}

/**
 * Each form holds whatever else the site has. Caddy would run `respond` only after the site's `handle` and `route`
 * blocks, and runs `redir` before them. Apache merges `<If>` after every `<Location>`.
 */
function linesFor(header: string, value: string): Record<"nginx" | "caddy" | "apache", string[]> {
  return {
    nginx: [`if ($http_${header.toLowerCase().replaceAll("-", "_")} != "${value}") { return 403; }`],
    caddy: [`@outsider not header ${header} ${value}`, "redir @outsider / 401"],
    apache: [`<If "req('${header}') != '${value}'">`, "  Require all denied", "</If>"],
  };
}

async function uploadSecret(name: string, value: string, file = findConfig(), env?: string): Promise<void> {
  if (!file)
    throw new UsageError("There is no wrangler configuration here. Run this in the folder that you deploy from.");
  const config = readEffectiveConfig(file, env);
  const account = await openAccount(config);
  const live = await readLiveWorker(account, config.name ?? "");
  if (!live) throw new Failure(`The Worker ${quote(config.name ?? null)} is not deployed. Run "samlgate setup" first.`);
  if (live.bindings.some((binding) => binding.name === name)) {
    throw new Failure(
      `The Worker already has ${name}, and a new value would lock the gateway out of its server. To rotate it, make one under another name: see docs/origin-headers.md.`,
    );
  }
  const line = ["secret", "bulk", "--config", file, ...(env ? ["--env", env] : [])];
  const input = JSON.stringify({ [name]: value });
  const { succeeded, stderr } = await captureWrangler(line, {
    input,
    variables: { CLOUDFLARE_ACCOUNT_ID: account.id },
  });
  if (!succeeded) throw new Failure(`${name} was not uploaded: ${stderr.replace(/\s+/g, " ").trim()}`);
}

// Chooses the secrets that go with a deploy. One that the Worker has is never replaced, so a rotation stays done.

const MIN_LENGTH = 32;
const MAX_FILE_BYTES = 1024 * 1024;

export async function secretsToUpload(live: LiveWorker | null, given?: string): Promise<Record<string, string>> {
  const held = (live?.bindings ?? []).filter(({ type }) => type === "secret_text").map(({ name }) => name);
  const missing = REQUIRED_SECRETS.filter((name) => !held.includes(name));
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
  const settled = [...REQUIRED_SECRETS, "MASTER_KEY_PREVIOUS"].filter(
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
    const text = decodeFile(bytes).replace(/\r\n?/g, "\n");
    return z.record(z.string(), z.string()).parse(/^\s*\{/.test(text) ? JSON.parse(text) : parseEnv(text));
  } catch (error) {
    const isSyntax = error instanceof SyntaxError || error instanceof z.ZodError;
    throw new UsageError(
      `${quote(file)} cannot be read. ${isSyntax ? "It is not a JSON object of strings." : messageOf(error)}`,
    );
  }
}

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
