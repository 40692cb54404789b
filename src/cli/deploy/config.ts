/** The production configuration: which file it is, and what samlgate reads in it. Every other key is kept as it is. */
import { existsSync, statSync } from "node:fs";
import { stripVTControlCharacters } from "node:util";
import * as z from "zod";
import { messageOf } from "../../base/diagnosis.ts";
import { UsageError } from "../command.ts";
import { wranglerLibrary } from "./wrangler.ts";

/** wrangler prefers this file to wrangler.toml, so `wrangler secret` and `wrangler tail` find the same Worker. */
export const PRODUCTION_FILE = "wrangler.jsonc";
export const TEMPLATE_FILE = "wrangler.toml";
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
