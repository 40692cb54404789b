/** The production configuration: which file it is, and what samlgate reads in it. Every other key is kept as it is. */

import { copyFileSync, existsSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { isDeepStrictEqual, stripVTControlCharacters } from "node:util";
import * as z from "zod";
import { messageOf } from "../../base/diagnosis.ts";
import { UsageError } from "../command.ts";
import { note } from "../terminal.ts";
import { captureWrangler, wranglerLibrary } from "./wrangler.ts";

/** wrangler prefers this file to wrangler.toml, so `wrangler secret` and `wrangler tail` find the same Worker. */
export const PRODUCTION_FILE = "wrangler.jsonc";
const TEMPLATE_FILE = "wrangler.toml";
/** It is never read. Passing over it would deploy the template in its place, without its routes. */
const REFUSED_FILE = "wrangler.production.toml";

const MAX_FILE_BYTES = 1024 * 1024;

const routeObject = z.looseObject({ pattern: z.string(), custom_domain: z.boolean().optional() });
const route = z.union([z.string(), routeObject]);
const named = z.array(z.looseObject({ name: z.string() }));
const bound = z.array(z.looseObject({ binding: z.string() }));
const optionalText = z.string().optional();

const configSchema = z
  .looseObject({
    name: z.string(),
    main: z.string(),
    account_id: z.string(),
    compliance_region: z.string(),
    compatibility_date: z.string(),
    compatibility_flags: z.array(z.string()),
    workers_dev: z.boolean(),
    route,
    routes: z.array(route),
    vars: z.looseObject({ BASE_URL: optionalText, TENANT_DOMAIN: optionalText, ADMIN_URL: optionalText }),
    secrets: z.looseObject({ required: z.array(z.string()).optional() }),
    services: bound,
    kv_namespaces: bound,
    ratelimits: named,
    durable_objects: z.looseObject({ bindings: named }),
    migrations: z.array(z.looseObject({ tag: z.string(), new_sqlite_classes: z.array(z.string()).optional() })),
    assets: z.looseObject({ directory: optionalText, binding: optionalText, run_worker_first: z.unknown().optional() }),
    cache: z.looseObject({ enabled: z.boolean().optional() }),
    env: z.record(z.string(), z.looseObject({})),
  })
  .partial();

export type WorkerConfig = z.output<typeof configSchema>;
export type Route = z.output<typeof route>;
export type CustomDomain = z.output<typeof routeObject> & { custom_domain: true };

export const isJson = (file: string): boolean => /\.jsonc?$/.test(file);
export const patternOf = (one: Route): string => (typeof one === "string" ? one : one.pattern);
export const isCustomDomain = (one: Route): one is CustomDomain =>
  typeof one !== "string" && one.custom_domain === true;
export const routesOf = ({ route, routes }: WorkerConfig): Route[] => routes ?? (route ? [route] : []);
export const isWorkersDev = (hostname: string): boolean => hostname.endsWith(".workers.dev");

/** Cloudflare answers from the assets before it runs the Worker, unless it is told otherwise for every path. */
export const hasOpenAssets = ({ assets }: WorkerConfig): boolean => !!assets && assets.run_worker_first !== true;

/** The file's own contents, with no defaults filled in. */
export function readConfig(file: string): WorkerConfig {
  return parse(file, () => wranglerLibrary().experimental_readRawConfig({ config: file }).rawConfig);
}

/** What wrangler would deploy from the file, in one of its environments or in none. */
export function readEffectiveConfig(file: string, env: string | undefined): WorkerConfig {
  return parse(file, () => wranglerLibrary().unstable_readConfig({ config: file, env }, { hideWarnings: true }));
}

function parse(file: string, read: () => unknown): WorkerConfig {
  try {
    if (statSync(file).size > MAX_FILE_BYTES) throw new Error("It is larger than 1 MiB.");
    return configSchema.parse(read());
  } catch (error) {
    if (error instanceof UsageError) throw error;
    const reason = error instanceof z.ZodError ? z.prettifyError(error) : stripVTControlCharacters(messageOf(error));
    const line = (error as { location?: { line?: number } }).location?.line;
    throw new UsageError(`${file} cannot be read${line ? ` at line ${line}` : ""}: ${reason.replace(/\s+/g, " ")}`);
  }
}

/** The JSON configuration in this folder, in wrangler's own order of preference. */
export function findJsonConfig(): string | undefined {
  return ["wrangler.json", PRODUCTION_FILE].find(existsSync);
}

/** The file that describes production. On a bare clone that is the template, and in an empty folder there is none. */
export function findConfig(): string | undefined {
  const json = findJsonConfig();
  if (!existsSync(REFUSED_FILE)) return json ?? [TEMPLATE_FILE].find(existsSync);
  const fix = json
    ? `${json} is the production configuration, so move the other out of this folder.`
    : `To keep its settings, run "mv ${REFUSED_FILE} ${TEMPLATE_FILE}", which replaces that file, and then "samlgate setup --no-deploy".`;
  throw new UsageError(`${REFUSED_FILE} is no longer supported. ${fix} See docs/upgrade.md.`);
}

// What this release of samlgate needs in a configuration, as its own wrangler.toml states it.

export function readTemplate(): WorkerConfig {
  return readConfig(join(import.meta.dirname, "../../..", TEMPLATE_FILE));
}

export const REQUIRED_SECRETS = ["ADMIN_TOKEN", "MASTER_KEY"];

/**
 * `wrangler dev` drops every secret that a list of required ones lacks, such as an origin's. So a list of ours alone goes,
 * and a project that keeps its own list gets ours in it.
 */
function requiredSecrets({ secrets }: WorkerConfig): WorkerConfig["secrets"] {
  const isOwnList = secrets?.required?.some((name) => !REQUIRED_SECRETS.includes(name));
  return isOwnList ? { ...secrets, required: union(secrets?.required, REQUIRED_SECRETS, String) } : undefined;
}

/** Adds the bindings and migrations that the configuration lacks. It changes none that it has. */
export function withBindings(config: WorkerConfig, template: WorkerConfig): WorkerConfig {
  return {
    ...config,
    secrets: requiredSecrets(config),
    kv_namespaces: union(config.kv_namespaces, template.kv_namespaces, ({ binding }) => binding),
    ratelimits: union(config.ratelimits, template.ratelimits, ({ name }) => name),
    durable_objects: {
      ...config.durable_objects,
      bindings: union(config.durable_objects?.bindings, template.durable_objects?.bindings, ({ name }) => name),
    },
    migrations: withMigrations(config, template),
  };
}

/** A project with Durable Objects of its own has its own tags, so a migration is known by the classes that it makes. */
function withMigrations({ migrations = [] }: WorkerConfig, template: WorkerConfig): WorkerConfig["migrations"] {
  const classes = migrations.flatMap(({ new_sqlite_classes }) => new_sqlite_classes ?? []);
  const tags = migrations.map(({ tag }) => tag);
  const missing = (template.migrations ?? []).filter(({ tag, new_sqlite_classes: made }) =>
    made ? !made.some((name) => classes.includes(name)) : !tags.includes(tag),
  );
  return [
    ...migrations,
    ...missing.map((one) => (tags.includes(one.tag) ? { ...one, tag: `samlgate-${one.tag}` } : one)),
  ];
}

/** The stock Worker also follows the release's runtime settings. A project with an entry of its own chooses its own. */
export function upgraded(config: WorkerConfig, template: WorkerConfig): WorkerConfig {
  const next = withBindings(config, template);
  if (config.main !== template.main) return next;
  const flags = union(config.compatibility_flags, template.compatibility_flags, String);
  return {
    ...next,
    compatibility_date: [config.compatibility_date, template.compatibility_date].filter(Boolean).sort().at(-1),
    ...(flags.length > 0 && { compatibility_flags: flags }),
  };
}

export function changedKeys(before: WorkerConfig, after: WorkerConfig): string[] {
  return Object.keys({ ...before, ...after }).filter((key) => !isDeepStrictEqual(before[key], after[key]));
}

function union<Item>(own: Item[] | undefined, wanted: Item[] | undefined, idOf: (item: Item) => string): Item[] {
  const ids = (own ?? []).map(idOf);
  return [...(own ?? []), ...(wanted ?? []).filter((item) => !ids.includes(idOf(item)))];
}

// Changes a JSON configuration by way of a copy, so that the real one is only ever replaced by a checked one.

const HEADER = `// The production configuration. "samlgate setup" changes it, and keeps what you add by hand.
// It holds no secrets. Keep a copy, or commit it to your own repository.
`;

/** Calls `use` with a file that holds `config`. It lies beside `file`, because paths in it are relative. */
export async function withDraft<Result>(
  file: string,
  config: WorkerConfig,
  use: (draft: string) => Promise<Result>,
): Promise<Result> {
  const draft = join(dirname(file), `.wrangler-draft-${process.pid}.jsonc`);
  try {
    if (isJson(file) && existsSync(file)) {
      copyFileSync(file, draft);
      patch(draft, config);
    } else {
      writeFileSync(draft, `${HEADER}${JSON.stringify(config, null, 2)}\n`);
    }
    return await use(draft);
  } finally {
    rmSync(draft, { force: true });
  }
}

/** Only the keys that differ are written, which keeps the comments in the others. */
function patch(file: string, config: WorkerConfig): void {
  const { experimental_patchConfig: edit } = wranglerLibrary();
  for (const key of changedKeys(readConfig(file), config)) {
    // wrangler merges a patch into a list item by item, so the old value has to go first.
    edit(file, { [key]: undefined }, false);
    edit(file, { [key]: config[key] }, false);
  }
}

export function saveConfig(file: string, config: WorkerConfig): Promise<void> {
  return withDraft(file, config, async (draft) => {
    const { succeeded, stderr } = await captureWrangler(["deploy", "--dry-run", "--config", draft]);
    if (!succeeded) {
      note(...stderr.trim().split("\n"));
      throw new UsageError(`wrangler refuses the new configuration, so ${file} was not written.`);
    }
    renameSync(draft, file);
  });
}
