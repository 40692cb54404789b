/** `samlgate deploy`: checks what a deploy would do, and then has wrangler do it. */

import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import type { Command } from "@commander-js/extra-typings";
import { LEAST_COMPATIBILITY_DATE } from "../../base/command.ts";
import { messageOf, quote } from "../../base/diagnosis.ts";
import { parseOrigin } from "../../base/urls.ts";
import { EXIT, type ExitCode, Failure, UsageError } from "../command.ts";
import { confirm, isInteractive, note, print } from "../terminal.ts";
import {
  type Account,
  type LiveWorker,
  leftoverNamespace,
  openAccount,
  readLiveWorker,
  readZoneRoutes,
  workersDevUrl,
} from "./cloudflare.ts";
import {
  changedKeys,
  findConfig,
  findJsonConfig,
  isCustomDomain,
  isJson,
  isWorkersDev,
  readConfig,
  readEffectiveConfig,
  readTemplate,
  routesOf,
  saveConfig,
  upgraded,
  type WorkerConfig,
  withBindings,
  withDraft,
} from "./config.ts";
import { domainHazards, hazardsOf, rivalRoutes, routedHosts, unlistedRoutes, withoutAddresses } from "./hazards.ts";
import { secretsToUpload } from "./secrets.ts";
import { deployWithWrangler, runWrangler } from "./wrangler.ts";

/** The flags of wrangler that give the Worker an address. */
const ADDRESS_FLAGS = ["route", "domain", "zone", "zone-id"];

export function deploy(command: Command): void {
  command
    .summary("Deploy the production configuration, unless that would undo something")
    .description(
      `Runs "wrangler deploy" on the configuration that "samlgate setup" wrote. It first reads what is deployed, and stops if a route or a binding would be removed, an address would change, a Custom Domain would take a host that is in use, or anything would be served with no sign-in. It never uploads an empty BASE_URL, and never replaces the Worker's ADMIN_TOKEN or MASTER_KEY.`,
    )
    .usage("[options] [options of wrangler deploy]")
    .option("--dry-run", "Build the Worker and list its bindings, without contacting Cloudflare")
    .option("--force", "Go ahead with what it would stop for")
    .option(
      "--secrets-file <FILE>",
      "Secrets for a Worker that has none. Default on a first deploy: secrets.env, made if missing",
    )
    .option("--config <FILE>", "Another configuration")
    .allowUnknownOption()
    .allowExcessArguments()
    .addHelpText("after", "\nExit status: 0 deployed, 1 stopped or failed, 2 misuse.")
    .action(async () => {
      // The checks must read the line as wrangler will, and its syntax is not commander's. So they take the raw words.
      process.exitCode = await runDeploy(command.parent?.args.slice(1) ?? []);
    });
}

/** `account` spares a caller that has already opened it a second login check. */
export async function runDeploy(args: string[], account?: Account): Promise<ExitCode> {
  const flags = new DeployArguments(args);
  enterFolder(flags.value("cwd"));
  const file = chooseFile(flags);
  const env = flags.value("env");
  const template = readTemplate();
  const stored = readConfig(file);
  // A named environment inherits no bindings, so a change at the top of the file would not reach it.
  const next = isJson(file) && !stored.env ? upgraded(stored, template) : stored;
  const changed = changedKeys(stored, next);
  const lineFor = (from: string, leftOut?: string[]): string[] => [
    "deploy",
    ...flags.without(["force"], ["config", "cwd", "secrets-file"], leftOut),
    ...["--config", from],
  ];

  if (flags.has("dry-run")) {
    const build = async (draft: string): Promise<ExitCode> => {
      const config = flags.applyTo(readEffectiveConfig(draft, env));
      const unset = config.vars?.BASE_URL ? [] : ['BASE_URL is not set. Run "samlgate setup" before a real deploy.'];
      print([`Configuration: ${file}`, ...unset, ...hazardsOf(config, null)]);
      return (await runWrangler([...lineFor(draft), ...flags.only("secrets-file")])) ? EXIT.ok : EXIT.refused;
    };
    return changed.length > 0 ? withDraft(file, next, build) : build(file);
  }

  if (changed.length > 0) {
    await saveConfig(file, next);
    print([`Brought ${changed.join(", ")} in ${file} up to date with this release.`]);
  }
  const config = flags.applyTo(readEffectiveConfig(file, env));
  checkComplete(file, config, template);
  print([`Deploying ${config.vars?.BASE_URL} from ${file}.`]);
  const opened = account ?? (await openAccount(config, flags.only("profile", "env-file")));
  const live = await readLiveWorker(opened, config.name ?? "");
  await reviewDeploy(config, live, opened, flags);
  const unnamed = !live && !env && next.kv_namespaces?.find(({ binding, id }) => binding === "PUBLISHED" && !id);
  const id = unnamed && (await leftoverNamespace(opened, config.name ?? ""));
  const secrets = await secretsToUpload(live, flags.value("secrets-file"));
  // Later deploys inherit the namespace from the Worker, so its ID need not be kept.
  const kv_namespaces = next.kv_namespaces?.map((one) => (one === unnamed ? { ...one, id } : one));
  const withId = id ? { ...next, kv_namespaces } : next;
  if (live || !routesOf(config).some(isCustomDomain)) {
    const send = (from: string): Promise<ExitCode> => upload(lineFor(from), secrets, opened);
    return id ? withDraft(file, withId, send) : send(file);
  }

  print(["Cloudflare checks a Custom Domain only for a Worker that exists, so it is first uploaded with no address."]);
  const status = await withDraft(file, withoutAddresses(withId), (draft) =>
    upload(lineFor(draft, ADDRESS_FLAGS), secrets, opened),
  );
  if (status !== EXIT.ok) return status;
  // No earlier run can have shown these, so --force was not given for them.
  await stopFor(
    await domainHazards(config, [], opened),
    false,
    "The Worker has no address yet, and no DNS record was changed.",
  );
  return upload(lineFor(file), {}, opened);
}

function enterFolder(folder: string | undefined): void {
  try {
    if (folder !== undefined) process.chdir(folder);
  } catch (error) {
    throw new UsageError(`--cwd ${quote(folder ?? null)} cannot be used: ${messageOf(error)}`);
  }
}

function chooseFile(flags: DeployArguments): string {
  const found = findConfig();
  const file = flags.value("config") ?? found;
  if (!file) throw new UsageError('There is no wrangler configuration in this folder. Run "samlgate setup".');
  const production = findJsonConfig();
  if (!production || resolve(production) === resolve(file) || flags.has("dry-run")) return file;
  if (flags.applyTo(readEffectiveConfig(file, flags.value("env"))).name !== readConfig(production).name) return file;
  throw new UsageError(`${production} is this Worker's configuration, and ${file} would undo it. Leave out --config.`);
}

function checkComplete(file: string, config: WorkerConfig, template: WorkerConfig): void {
  const base = config.vars?.BASE_URL;
  if (parseOrigin(base ?? "")?.protocol !== "https:") {
    const state = base ? `is ${quote(base)}, which is not an https URL with no path` : "is not set";
    throw new UsageError(
      `BASE_URL ${state}, so nothing was deployed. Run "npm run setup" or "npx --no-install samlgate setup".`,
    );
  }
  if ((config.compatibility_date ?? "") < LEAST_COMPATIBILITY_DATE) {
    throw new UsageError(
      `${file} needs a compatibility_date of ${LEAST_COMPATIBILITY_DATE} or later, so nothing was deployed.`,
    );
  }
  // The Worker runs without the list of required secrets.
  const lacking = changedKeys(config, withBindings(config, template)).filter((key) => key !== "secrets");
  if (lacking.length > 0) {
    throw new UsageError(`${file} lacks ${lacking.join(", ")} that this release needs. "samlgate setup" adds them.`);
  }
}

/** Compares the configuration with what is deployed, and throws to stop the deploy. */
async function reviewDeploy(
  config: WorkerConfig,
  live: LiveWorker | null,
  account: Account,
  flags: DeployArguments,
): Promise<void> {
  const base = new URL(config.vars?.BASE_URL ?? "");
  // Cloudflare refuses a first Durable Object to an account with no workers.dev subdomain (error 10063).
  const onWorkersDev = live ? base.origin : await workersDevUrl(account, config.name ?? "");
  if (isWorkersDev(base.hostname) && onWorkersDev !== base.origin) {
    throw new UsageError(`This Worker's address would be ${onWorkersDev}. Run "samlgate setup --workers-dev".`);
  }
  for (const { pattern, removed } of live ? unlistedRoutes(config, live) : []) {
    if (!removed) print([`${pattern} is not in the configuration, and stays until you remove it in the dashboard.`]);
  }
  const hazards = [...hazardsOf(config, live), ...(await zoneHazards(config, account))];
  if (live) hazards.push(...(await domainHazards(config, live.customDomains, account)));
  await stopFor(hazards, flags.has("force"), "Nothing was deployed.");
}

async function stopFor(hazards: string[], isForced: boolean, outcome: string): Promise<void> {
  note(...hazards);
  if (hazards.length === 0 || isForced || (isInteractive() && (await confirm("Deploy anyway?", "no")))) return;
  throw new Failure(`${outcome} If you mean all of that, run "npx --no-install samlgate deploy --force".`);
}

/** An API token may be able to deploy and yet not to read a zone, so that is only reported. */
async function zoneHazards(config: WorkerConfig, account: Account): Promise<string[]> {
  const hazards = routedHosts(config).map(async (host) => {
    const zone = await readZoneRoutes(account, host.replace(/^\*\.?/, "")).catch((error: Error) => {
      const advice = "Check in the dashboard that no more specific route takes its requests.";
      note(`The routes of ${host}'s zone cannot be read: ${messageOf(error.cause)}. ${advice}`);
      return [];
    });
    return rivalRoutes(config, host, zone);
  });
  return (await Promise.all(hazards)).flat();
}

async function upload(line: string[], secrets: Record<string, string>, account: Account): Promise<ExitCode> {
  const folder = mkdtempSync(join(tmpdir(), "samlgate-"));
  try {
    // From a dotenv file, wrangler would take the value that the shell exports in place of the file's.
    const file = join(folder, "secrets.json");
    const withSecrets = Object.keys(secrets).length > 0 ? ["--secrets-file", file] : [];
    if (withSecrets.length > 0) writeFileSync(file, JSON.stringify(secrets), { mode: 0o600 });
    const deployed = await deployWithWrangler([...line, ...withSecrets], { CLOUDFLARE_ACCOUNT_ID: account.id }, folder);
    return deployed ? EXIT.ok : EXIT.refused;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

// The arguments of `wrangler deploy`, read only as far as they change what has to be checked.

interface Flag {
  name: string;
  values: string[];
  words: string[];
}

const ALIASES = new Map(
  Object.entries({ c: "config", e: "env", routes: "route", domains: "domain", zones: "zone", "zone-ids": "zone-id" }),
);

export class DeployArguments {
  readonly #flags: Flag[] = [{ name: "", values: [], words: [] }];

  /** wrangler takes `--name=value`, `--name value`, several values after one name, and names in camel case. */
  constructor(args: string[]) {
    for (const word of args) {
      const [, name, value] = /^--?([A-Za-z][\w-]*)(?:=(.*))?$/s.exec(word) ?? [];
      if (word === "--") throw new UsageError('wrangler would ignore everything after "--". Leave it out.');
      if (name) {
        const plain = name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
        this.#flags.push({ name: ALIASES.get(plain) ?? plain, values: value === undefined ? [] : [value], words: [] });
      } else {
        this.#flags.at(-1)?.values.push(word);
      }
      this.#flags.at(-1)?.words.push(word);
    }
  }

  #named(...names: string[]): Flag[] {
    return this.#flags.filter(({ name }) => names.includes(name));
  }

  #values(name: string): string[] {
    return this.#named(name).flatMap(({ values }) => values);
  }

  /** Whether a switch is on, and nothing else on the line says otherwise. */
  has(name: string): boolean {
    const given = this.#named(name, `no-${name}`);
    const isOn = (flag: Flag): boolean =>
      flag.name === name && flag.values[0] !== "false" && /^[^=]*(=true)?$/.test(flag.words[0] ?? "");
    return given.length > 0 && given.every(isOn);
  }

  value(name: string): string | undefined {
    const [flag, again] = this.#named(name);
    if (again || flag?.values.length === 0) throw new UsageError(`--${name} takes one value.`);
    return flag?.values[0];
  }

  /** The words of these flags alone. */
  only(...names: string[]): string[] {
    return this.#named(...names).flatMap(({ words }) => words);
  }

  /** The line without these flags. A switch takes no value, an option one, and a list all that follow it. */
  without(switches: string[], options: string[], lists: string[] = []): string[] {
    return this.#flags.flatMap(({ name, values, words }) => {
      if (lists.includes(name)) return [];
      if (switches.includes(name)) return words.slice(1);
      return options.includes(name) ? values.slice(1) : words;
    });
  }

  /** The configuration as the flags override it. */
  applyTo(config: WorkerConfig): WorkerConfig {
    const variables = this.#values("var").map((pair) => [pair.split(":")[0], pair.split(":").slice(1).join(":")]);
    const routes = this.#named("route").length > 0 ? this.#values("route") : routesOf(config);
    const domains = this.#values("domain").map((pattern) => ({ pattern, custom_domain: true }));
    const directory = this.value("assets");
    return {
      ...config,
      name: process.env.WRANGLER_CI_OVERRIDE_NAME ?? this.value("name") ?? config.name,
      compatibility_date: this.value("compatibility-date") ?? config.compatibility_date,
      vars: { ...config.vars, ...Object.fromEntries(variables) },
      routes: [...routes, ...domains],
      assets: directory === undefined ? config.assets : { ...config.assets, directory },
    };
  }
}
