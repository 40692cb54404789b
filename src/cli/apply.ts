/** `tenants apply`: says what the settings would do, and then saves them unless the tenant has changed meanwhile. */
import { createInterface } from "node:readline/promises";
import type { Preview, TenantView } from "../admin/tenants/schemas.ts";
import type { TenantKey } from "../state/tenants/names.ts";
import { type Client, ifRevision } from "./client.ts";
import { Failure } from "./command.ts";
import { readInput } from "./files.ts";
import { print, printJson } from "./terminal.ts";

interface Options {
  yes?: boolean;
  json?: boolean;
  revision?: string;
  "dry-run"?: boolean;
}

/** Returns null after a dry run. */
export async function apply(
  client: Client,
  key: TenantKey,
  file: string,
  options: Options,
): Promise<TenantView | null> {
  const body = await readInput(file);
  const preview = await client.call<Preview>("POST", `${key}/preview`, body, ifRevision(options.revision));
  if (options["dry-run"]) {
    if (options.json) printJson(preview);
    else print([summarize(key, preview), ...warnings(preview)]);
    return null;
  }
  if (preview.notices.length > 0) {
    print(warnings(preview), process.stderr);
    if (!options.yes && file !== "-" && process.stdin.isTTY && process.stderr.isTTY) await confirm();
  }
  return client.call(
    "PUT",
    key,
    body,
    preview.revision === null ? { "If-None-Match": "*" } : ifRevision(preview.revision),
  );
}

function summarize(key: TenantKey, { revision, changed }: Preview): string {
  if (revision === null) return `This would create ${key}.`;
  return `At revision ${revision}, this would change ${changed.join(", ") || "nothing"}.`;
}

function warnings({ notices }: Preview): string[] {
  return notices.map(({ message }) => `Warning: ${message}`);
}

async function confirm(): Promise<void> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question("Apply it? [y/N] ").catch(() => "");
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new Failure("Nothing was changed.");
}
