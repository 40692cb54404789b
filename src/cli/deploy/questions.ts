/** The questions of `samlgate setup`. Each answer is tried on the configuration at once, and asked again if it fails. */
import { ask, choose, confirm, print } from "../terminal.ts";
import { applyChoices, type Choices } from "./choices.ts";
import type { WorkerConfig } from "./config.ts";

export async function askChoices(config: WorkerConfig, workersDevUrl: () => Promise<string>): Promise<Choices> {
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
