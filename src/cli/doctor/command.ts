/** `samlgate doctor`: checks a deployment from outside, and says what to fix. */
import type { Command } from "@commander-js/extra-typings";
import type { ShelvedView } from "../../admin/tenants/shelf.ts";
import type { TenantView } from "../../admin/tenants/tenant-view.ts";
import { messageOf } from "../../base/diagnosis.ts";
import { ERROR_HEADER } from "../../edge/http/responses.ts";
import type { TenantKey } from "../../policy/names.ts";
import { API_PATH, type ApiOptions, adminToken, Client, deploymentUrl, NO_API, send, withApi } from "../client.ts";
import { EXIT, Failure } from "../command.ts";
import { print, printJson } from "../terminal.ts";
import { examineApps, type Finding, type LocalConfig, readLocalConfig } from "./apps.ts";

const ROUTING_FIX =
  "Check its DNS record (it must be proxied), its certificate, and that a route leads it to this Worker.";

export function doctor(command: Command): void {
  withApi(command)
    .summary("Check a running deployment, and say what to fix")
    .description(
      "Checks a deployment's variables and secrets, its console, and each tenant's hosts, warnings and origins. It sends a few requests with no credentials to each host, and one to each origin. In the folder that you deploy from, it also reads the production configuration. Without the admin token it checks only what anyone can see. It exits with 1 if something is broken.",
    )
    .argument("[URL]", "The same as --url")
    .action((url, options) => run(deploymentUrl(url ?? options.url), options));
}

async function run(base: string, options: ApiOptions): Promise<void> {
  const findings: Finding[] = [];
  for await (const finding of examineDeployment(base)) {
    findings.push(finding);
    if (!options.json) print([`${finding.result.padEnd(8)} ${finding.subject}: ${finding.message}`]);
  }
  const healthy = findings.every(({ result }) => result !== "problem");
  if (options.json) printJson({ healthy, findings });
  if (!healthy) process.exitCode = EXIT.refused;
}

async function* examineDeployment(base: string): AsyncGenerator<Finding> {
  const gate = await checkGate(base);
  yield gate;
  if (gate.result === "problem") return;
  const local = readLocalConfig(base);
  yield* local.findings;
  if (!adminToken()) {
    yield {
      result: "warning",
      subject: "tenants",
      message: "Not checked. Put the admin token in ADMIN_TOKEN to check them.",
    };
    return;
  }
  try {
    const client = new Client(base);
    const { adminUrl, hasPreviousMasterKey } = await client.call("GET /status", {});
    if (adminUrl) yield await checkHost("console", `${adminUrl}/login`, "Operator console");
    // Reading a tenant also seals its keys under the current MASTER_KEY, and has it take a backup.
    const all = await client.tenants();
    const shelves = await client.all("GET /shelved", {});
    for (const message of client.losses) yield { result: "problem", subject: "tenants", message };
    if (all.length + client.lost.size === 0)
      yield { result: "warning", subject: "tenants", message: "There are none yet." };
    for (const [key, view] of all) yield* await examineTenant(key, view, base, local);
    if (hasPreviousMasterKey) yield adviseOnPreviousKey(all, shelves, [...client.lost]);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    yield { result: "problem", subject: "admin API", message: error.message };
  }
}

async function checkGate(base: string): Promise<Finding> {
  const problem = (message: string): Finding => ({ result: "problem", subject: base, message });
  const response = await send(`${base}${API_PATH}/status`, { headers: { Accept: "application/json" } }).catch(
    messageOf,
  );
  if (typeof response === "string") return problem(`It cannot be reached: ${response}. ${ROUTING_FIX}`);
  switch (response.headers.get(ERROR_HEADER)) {
    case "unauthenticated":
      return { result: "ok", subject: base, message: "samlgate answers, with its variables and secrets in place." };
    case "not_found":
      return problem(`${NO_API} Set BASE_URL to this address, and deploy again.`);
    case null:
      return problem(`It answers ${response.status}, and not as samlgate does. ${ROUTING_FIX}`);
    default: {
      const { detail, title } = await response.json();
      return problem(detail ?? title);
    }
  }
}

async function examineTenant(key: TenantKey, view: TenantView, base: string, local: LocalConfig): Promise<Finding[]> {
  const { status, serviceProvider, apps = [], warnings } = view;
  const fatal = ["sealed_under_other_key", "weak_certificate", "origin_secret_missing"];
  const unpublished = {
    result: "warning",
    subject: key,
    message: "Its last change has not reached KV yet. It is being retried.",
  } as const;
  return Promise.all([
    checkHost(key, `${status.url}/saml/metadata`, `entityID="${serviceProvider.entityId}"`),
    ...apps
      .filter(({ url }) => url !== base)
      .map(({ url }) => checkHost(key, `${url}/.samlgate/logout`, `${serviceProvider.entityId}/saml/logout`)),
    ...(await examineApps(key, view, local)),
    ...warnings.map(
      ({ code, message }): Finding => ({ result: fatal.includes(code) ? "problem" : "warning", subject: key, message }),
    ),
    ...(status.published ? [] : [unpublished]),
  ]);
}

/** Whether a URL leads to this Worker, going by something that only the Worker would answer. */
async function checkHost(subject: string, url: string, mark: string): Promise<Finding> {
  const { host } = new URL(url);
  const response = await send(url).catch(messageOf);
  const answer = typeof response === "string" ? "" : `${response.headers.get("Location")} ${await response.text()}`;
  if (answer.includes(mark)) return { result: "ok", subject, message: `${host} leads to the Worker.` };
  if (typeof response === "string") {
    return { result: "problem", subject, message: `${host} cannot be reached: ${response}. ${ROUTING_FIX}` };
  }
  const code = response.headers.get(ERROR_HEADER);
  const reason = code ? `The Worker refuses with ${code}. A new tenant or app can take a minute to show.` : ROUTING_FIX;
  return { result: "problem", subject, message: `${url} answers ${response.status}. ${reason}` };
}

/** Until each tenant has a new backup, losing its object would leave only copies that need the old key. */
function adviseOnPreviousKey(tenants: [TenantKey, TenantView][], shelves: ShelvedView[], lost: string[]): Finding {
  const states = [
    ...tenants.map(([tenant, { status, warnings }]) => ({
      tenant,
      isUnderMasterKey: status.published && !warnings.some(({ code }) => code === "sealed_under_other_key"),
      lastBackup: status.lastBackup,
    })),
    ...shelves,
    ...lost.map((tenant) => ({ tenant, isUnderMasterKey: false, lastBackup: null })),
  ];
  const behind = states.filter((one) => !one.isUnderMasterKey || !one.lastBackup?.isUnderMasterKey);
  const message =
    behind.length === 0
      ? "Every tenant is now sealed and backed up under MASTER_KEY. Wait 15 minutes, then delete this secret."
      : `Keep it: ${behind.length} of the tenants are not yet sealed, published and backed up under MASTER_KEY, such as ${behind[0]?.tenant}. Run this again in a minute.`;
  return { result: "warning", subject: "MASTER_KEY_PREVIOUS", message };
}
