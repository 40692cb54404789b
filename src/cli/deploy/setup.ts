/** `samlgate setup`: writes the production configuration, from flags or from questions. */
import type { Command } from "@commander-js/extra-typings";
import { EXIT, type ExitCode, repeated, UsageError } from "../command.ts";
import { ask, choose, confirm, isInteractive, print, rows } from "../terminal.ts";
import { applyChoices, type Choices } from "./choices.ts";
import { type Account, openAccount, workersDevUrl } from "./cloudflare.ts";
import { runDeploy } from "./command.ts";
import {
  findConfig,
  isCustomDomain,
  isJson,
  PRODUCTION_FILE,
  patternOf,
  readConfig,
  readTemplate,
  routesOf,
  saveConfig,
  upgraded,
  type WorkerConfig,
} from "./config.ts";
import { SECRETS_FILE } from "./secrets.ts";

export function setup(command: Command): void {
  command
    .summary("Configure a deployment, and deploy it")
    .description(
      'Writes the production configuration to wrangler.jsonc, checks it with "wrangler deploy --dry-run", and deploys it. With no settings on a terminal, it asks. Run it again to change something: what you do not mention is kept.',
    )
    .option("--base-url <URL>", "The address that people and IdPs use. Its host gets a route")
    .option("--workers-dev", "Use the account's workers.dev address as BASE_URL")
    .option("--route <HOST>", "Add a route, for a host or *.DOMAIN that has a proxied DNS record. Repeatable", repeated)
    .option("--domain <HOST>", "Add a Custom Domain, for a host that has no DNS record. Repeatable", repeated)
    .option("--zone <NAME>", "The zone of the new routes, where their hosts do not show it")
    .option("--tenant-domain <DOMAIN>", 'TENANT_DOMAIN, with its wildcard route. "" turns it off')
    .option("--admin-url <URL>", 'ADMIN_URL, with its route. "" turns it off')
    .option("--service <BINDING=WORKER>", "Bind another Worker, to be an origin. Repeatable", repeated)
    .option("--assets <FOLDER>", "Bind a private static site as ASSETS")
    .option("--remove <NAME>", "Remove a route, a Custom Domain or a binding. Repeatable", repeated)
    .option("--name <NAME>", "The Worker's name, which cannot change later. Default: samlgate")
    .option("--account-id <ID>", "The Cloudflare account, if you have several")
    .option("--no-deploy", "Write and check the configuration, and stop there")
    .addHelpText("after", "\nExit status: 0 done, 1 stopped or failed, 2 misuse.")
    .action(async (options) => {
      process.exitCode = await run(options);
    });
}

async function run(options: Choices & { deploy: boolean; workersDev?: true }): Promise<ExitCode> {
  const { deploy: mayDeploy, workersDev: onWorkersDev, ...given } = options;
  if (onWorkersDev && given.baseUrl !== undefined) throw new UsageError("Give --base-url or --workers-dev, not both.");

  const source = findConfig();
  const template = readTemplate();
  const current = upgraded(source ? readConfig(source) : { ...template, main: "worker.ts" }, template);
  if (current.env)
    throw new UsageError(`${source} has named environments. Edit it by hand, and run "samlgate deploy".`);
  let account: Account | undefined;
  const findWorkersDevUrl = async (): Promise<string> => {
    account = await openAccount({ ...current, account_id: given.accountId ?? current.account_id });
    return workersDevUrl(account, given.name ?? current.name ?? "samlgate");
  };

  const guided = isInteractive() && !onWorkersDev && Object.keys(given).length === 0;
  const choices: Choices = guided ? await askChoices(current, findWorkersDevUrl) : given;
  if (onWorkersDev) choices.baseUrl = await findWorkersDevUrl();
  const config = applyChoices(current, choices);
  print(["", ...summaryOf(config), ""]);
  const deploys = mayDeploy && (!guided || (await confirm("Deploy this now?", "yes")));

  const file = source && isJson(source) ? source : PRODUCTION_FILE;
  await saveConfig(file, { ...config, account_id: config.account_id ?? account?.id });
  print([`Wrote ${file}, and checked it with "wrangler deploy --dry-run".`]);
  if (source && source !== file && current.vars?.BASE_URL) {
    print([`The settings of ${source} are in ${file}. ${source} is no longer deployed.`]);
  }
  if (!deploys) {
    print(['Deploy it with "npm run deploy" or "npx --no-install samlgate deploy".']);
    return EXIT.ok;
  }
  const status = await runDeploy([], account);
  if (status === EXIT.ok) print(nextSteps(config));
  return status;
}

function summaryOf(config: WorkerConfig): string[] {
  const patterns = (isDomain: boolean): string =>
    routesOf(config)
      .filter((route) => isCustomDomain(route) === isDomain)
      .map(patternOf)
      .join(", ");
  return rows(2, {
    Worker: config.name,
    BASE_URL: config.vars?.BASE_URL,
    TENANT_DOMAIN: config.vars?.TENANT_DOMAIN,
    ADMIN_URL: config.vars?.ADMIN_URL,
    Routes: patterns(false),
    "Custom Domains": patterns(true),
    Services: config.services?.map(({ binding, service }) => `${binding}=${service}`).join(", "),
    "Static site": config.assets?.directory,
  });
}

function nextSteps(config: WorkerConfig): string[] {
  const routeAdvice = [
    "In Cloudflare's dashboard, check that each route's host has a proxied DNS record, and set the route to fail closed.",
    "A host's app is now closed to everyone until a tenant lists it.",
  ];
  return [
    "",
    ...(routesOf(config).some((route) => !isCustomDomain(route)) ? routeAdvice : []),
    "Check the deployment, and then add your IdP and your app in the console:",
    "",
    `  export SAMLGATE_URL=${config.vars?.BASE_URL}`,
    `  export SAMLGATE_ADMIN_TOKEN=$(sed -n 's/^ADMIN_TOKEN=//p' ${SECRETS_FILE})`,
    "  npx --no-install samlgate doctor",
    "  npx --no-install samlgate console",
  ];
}

// The questions of `samlgate setup`. Each answer is tried on the configuration at once, and asked again if it fails.

async function askChoices(config: WorkerConfig, workersDevUrl: () => Promise<string>): Promise<Choices> {
  let choices: Choices = {};
  const askFor = async (question: string, fallback: string, read: (text: string) => Choices): Promise<void> => {
    choices = await ask(question, fallback, (text) => {
      const next = { ...choices, ...read(text) };
      applyChoices(config, next);
      return next;
    });
  };
  const unlessNone = (text: string): string => (text === "none" ? "" : text);
  const words = (text: string): string[] => text.split(/[\s,]+/).filter(Boolean);
  const { BASE_URL, TENANT_DOMAIN, ADMIN_URL } = config.vars ?? {};

  if (BASE_URL) {
    print([`This deployment answers at ${BASE_URL}. Its settings are kept unless you change them.`]);
  } else {
    const place = await choose("Where will samlgate answer?", {
      route: "In front of an app that already has a hostname on Cloudflare (a route)",
      domain: "On a new hostname in one of your zones (a Custom Domain)",
      workersDev: "On workers.dev, with no domain of your own",
    });
    if (place === "workersDev") choices = { baseUrl: await workersDevUrl() };
    else await askFor("Hostname, such as app.example.com", "", (host) => ({ baseUrl: host, [place]: [host] }));
  }
  if (!(await confirm("Set up more hosts, other Workers or a static site? One app needs none", "no"))) return choices;

  const first = choices.route ?? [];
  await askFor("Other apps' hostnames to add routes for", "", (text) => ({ route: [...first, ...words(text)] }));
  await askFor("A domain whose every subdomain goes to samlgate, for tenants", TENANT_DOMAIN || "none", (text) => ({
    tenantDomain: unlessNone(text),
  }));
  await askFor("A hostname for the console", ADMIN_URL || "none", (text) => ({ adminUrl: unlessNone(text) }));
  await askFor("Workers to add as origins, each as BINDING=WORKER", "", (text) => ({ service: words(text) }));
  await askFor("A folder to serve as a private static site", config.assets?.directory ?? "", (text) => ({
    assets: text || undefined,
  }));
  return choices;
}
