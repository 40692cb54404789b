/** Turns an operator's choices into a configuration. Whatever they do not mention stays as it is. */
import { realpathSync, statSync } from "node:fs";
import { relative, sep } from "node:path";
import { quote } from "../../base/diagnosis.ts";
import { UsageError } from "../command.ts";
import { isWorkersDev, patternOf, routesOf, type WorkerConfig } from "./config.ts";
import { readHostname, readPublicUrl, withRoutes } from "./routes.ts";

/** The flags of `samlgate setup`, which its questions fill in too. An empty text turns an optional variable off. */
export interface Choices {
  baseUrl?: string;
  tenantDomain?: string;
  adminUrl?: string;
  route?: string[];
  domain?: string[];
  zone?: string;
  service?: string[];
  assets?: string;
  remove?: string[];
  name?: string;
  accountId?: string;
}

const WORKER_NAME = /^[a-z0-9_][a-z0-9_-]{0,62}$/;
const SECRET_NAMES = ["ADMIN_TOKEN", "MASTER_KEY", "MASTER_KEY_PREVIOUS"];

export function applyChoices(current: WorkerConfig, choices: Choices): WorkerConfig {
  const config = (choices.remove ?? []).reduce(without, { ...current, route: undefined, routes: routesOf(current) });
  const vars = chooseVariables(config, choices);
  const base = new URL(vars.BASE_URL);
  const onWorkersDev = isWorkersDev(base.hostname);
  const next: WorkerConfig = {
    ...config,
    name: chooseName(current, choices.name, base.hostname),
    account_id: choices.accountId === undefined ? config.account_id : readAccountId(choices.accountId),
    vars: { ...config.vars, ...vars },
    // wrangler turns workers.dev off as soon as there is a route, unless it is told what to do.
    workers_dev: onWorkersDev || (vars.BASE_URL === current.vars?.BASE_URL && config.workers_dev === true),
    assets: choices.assets === undefined ? config.assets : privateAssets(config, choices.assets),
  };
  return withRoutes((choices.service ?? []).reduce(withService, next), choices);
}

function chooseVariables(
  { vars }: WorkerConfig,
  choices: Choices,
): Record<"BASE_URL" | "ADMIN_URL" | "TENANT_DOMAIN", string> {
  const base = choices.baseUrl ?? vars?.BASE_URL;
  const admin = choices.adminUrl ?? vars?.ADMIN_URL;
  const domain = choices.tenantDomain ?? vars?.TENANT_DOMAIN;
  if (!base) {
    throw new UsageError("Say where samlgate will answer, with --base-url or --workers-dev. On a terminal, it asks.");
  }
  const chosen = {
    BASE_URL: readPublicUrl(base, "BASE_URL"),
    TENANT_DOMAIN: domain ? readHostname(domain, "TENANT_DOMAIN") : "",
    ADMIN_URL: admin ? readPublicUrl(admin, "ADMIN_URL") : "",
  };
  if (chosen.ADMIN_URL === chosen.BASE_URL) throw new UsageError("ADMIN_URL needs a host of its own, not BASE_URL's.");
  if (isWorkersDev(chosen.ADMIN_URL) || isWorkersDev(`.${chosen.TENANT_DOMAIN}`)) {
    throw new UsageError("workers.dev gives a Worker one host, so ADMIN_URL and TENANT_DOMAIN need your own domain.");
  }
  return chosen;
}

function chooseName(current: WorkerConfig, wanted: string | undefined, hostname: string): string {
  const labels = hostname.split(".");
  const fromHost = isWorkersDev(hostname) ? labels[0] : undefined;
  if (fromHost && (labels.length !== 4 || (wanted ?? fromHost) !== fromHost)) {
    throw new UsageError("On workers.dev, BASE_URL is https://NAME.SUBDOMAIN.workers.dev, where NAME is the Worker's.");
  }
  const name = wanted ?? fromHost ?? current.name ?? "samlgate";
  if (current.vars?.BASE_URL && current.name && name !== current.name) {
    throw new UsageError(
      `This deployment is the Worker ${quote(current.name)}. ${quote(name)} would be a new one, with no tenants. Set that up in another clone.`,
    );
  }
  if (name === current.name || WORKER_NAME.test(name)) return name;
  throw new UsageError(`${quote(name)} is not a Worker's name. Use up to 63 lower-case letters, digits and hyphens.`);
}

function readAccountId(text: string): string {
  if (/^[0-9a-f]{32}$/.test(text)) return text;
  throw new UsageError(`${quote(text)} is not an account ID. "npx wrangler whoami" lists yours.`);
}

function withService(config: WorkerConfig, choice: string): WorkerConfig {
  const [, binding, service] = /^([A-Za-z_$][\w$]*)=([\w-]+)$/.exec(choice) ?? [];
  if (!binding || !service) throw new UsageError(`${quote(choice)} is not BINDING=WORKER, such as WIKI=wiki.`);
  // wrangler catches a clash with a variable or another binding, but it does not know the secrets.
  if (SECRET_NAMES.includes(binding)) throw new UsageError(`${binding} is a secret's name. Choose another.`);
  if (service === config.name) throw new UsageError(`${quote(service)} is the gateway itself. Name the app's Worker.`);
  const services = config.services ?? [];
  if (services.some((one) => one.binding === binding && one.service === service)) return config;
  return { ...config, services: [...services.filter((one) => one.binding !== binding), { binding, service }] };
}

function privateAssets({ assets }: WorkerConfig, directory: string): WorkerConfig["assets"] {
  if (!statSync(directory, { throwIfNoEntry: false })?.isDirectory()) {
    throw new UsageError(`${quote(directory)} is not a folder.`);
  }
  if (relative(realpathSync(directory), realpathSync(".")).split(sep)[0] !== "..") {
    throw new UsageError(
      `${quote(directory)} contains this project and its secrets. Give the site a folder of its own.`,
    );
  }
  return { binding: "ASSETS", ...assets, directory, run_worker_first: true };
}

function without(config: WorkerConfig, name: string): WorkerConfig {
  const { routes = [], services = [], assets } = config;
  const keptRoutes = routes.filter((route) => ![name, `${name}/*`].includes(patternOf(route)));
  if (keptRoutes.length < routes.length) return { ...config, routes: keptRoutes };
  const keptServices = services.filter(({ binding }) => binding !== name);
  if (keptServices.length < services.length) return { ...config, services: keptServices };
  if (assets && name === (assets.binding ?? "ASSETS")) return { ...config, assets: undefined };
  throw new UsageError(`There is no route, Custom Domain or binding ${quote(name)} to remove.`);
}
