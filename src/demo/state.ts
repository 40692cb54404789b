/** What the demo keeps from one run to the next: its secrets, its ports and its tenants. */
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseEnv } from "node:util";
import type { TenantView } from "../admin/tenants/tenant-view.ts";
import { messageOf } from "../base/diagnosis.ts";
import type { Client } from "../cli/client.ts";
import { writeSecrets } from "../cli/deploy/secrets.ts";
import { generateCertificate, readPrivateKey } from "../protocol/xmlsec/certificates.ts";
import { toPem } from "../protocol/xmlsec/pem.ts";
import type { Signer } from "../protocol/xmlsec/sign.ts";

interface Secrets {
  /** For `wrangler dev --env-file`. */
  envFile: string;
  adminToken: string;
  idpSigner: Signer;
}

export async function loadSecrets(directory: string): Promise<Secrets> {
  const [envFile, keyFile, certificateFile] = ["secrets.env", "idp.key", "idp.pem"].map((name) =>
    join(directory, name),
  ) as [string, string, string];
  if (!existsSync(envFile)) {
    const { pem, pkcs8 } = await generateCertificate("samlgate development IdP", new Date());
    mkdirSync(directory, { recursive: true });
    writeFileSync(certificateFile, pem);
    writeFileSync(keyFile, toPem("PRIVATE KEY", pkcs8), { mode: 0o600 });
    await writeSecrets(envFile);
  }
  return {
    envFile,
    adminToken: parseEnv(readFileSync(envFile, "utf8")).ADMIN_TOKEN ?? "",
    idpSigner: { key: await readPrivateKey(readFileSync(keyFile)), certificate: readFileSync(certificateFile, "utf8") },
  };
}

// Tenants name the demo's servers by their ports, so each server takes the port that it had in the last run.

type Ports = Record<"gateway" | "idp" | "app" | "notes" | "mcp" | "tracker", number>;

const FILE = "ports.json";
const LOOPBACK_PORT = /(?<=\/\/(?:[\w.-]*localhost|127\.0\.0\.1):)\d+/g;

/** Undefined before the first run. */
export function readPorts(directory: string): Ports | undefined {
  const file = join(directory, FILE);
  return existsSync(file) ? JSON.parse(readFileSync(file, "utf8")) : undefined;
}

export function writePorts(directory: string, ports: Ports): void {
  writeFileSync(join(directory, FILE), JSON.stringify(ports));
}

/** The same text, in which each URL of a server that has moved has its new port. */
function withMovedPorts(text: string, before: Ports, now: Ports): string {
  const moves = new Map(Object.entries(before).map(([name, port]) => [port, now[name as keyof Ports]]));
  return text.replace(LOOPBACK_PORT, (port) => String(moves.get(Number(port)) ?? port));
}

// Prepares the demo's tenants through the admin API, and keeps whatever was added or changed in an earlier run.

/** Brings back or saves each of the `samples` that is missing, and saves each tenant that names a port which has changed. */
export async function prepareTenants(
  api: Client,
  samples: Record<string, object>,
  before: Ports | undefined,
  now: Ports,
): Promise<void> {
  for (const { tenant } of await api.all("GET /shelved", {})) {
    if (!(tenant in samples)) continue;
    // One that names the gateway's last port cannot come back as it is, and so is made anew.
    const purge = (): Promise<unknown> => api.call("DELETE /:tenant", { tenant }, { purge: "true" });
    await api.call("POST /:tenant/undelete", { tenant }).catch(purge);
  }
  const stored = new Map<string, TenantView>(await api.tenants());
  const changed = [...stored].flatMap(([key, view]): [string, object][] => {
    // With no record of the earlier ports, only the samples can be put right.
    if (!before) return samples[key] ? [[key, samples[key]]] : [];
    const moved = withMovedPorts(JSON.stringify(view), before, now);
    return moved === JSON.stringify(view) ? [] : [[key, JSON.parse(moved)]];
  });
  // Until the last of them has moved, tenants under BASE_URL have different origins, which needs their consent.
  for (const [key, settings] of changed) await save(api, key, { ...settings, shareBrowserOrigin: true });
  for (const [key, settings] of changed) await save(api, key, settings);
  for (const [key, settings] of Object.entries(samples)) if (!stored.has(key)) await save(api, key, settings);
}

/** A refusal does not stop the demo, as its console is where the cause can be put right. */
async function save(api: Client, key: string, settings: object): Promise<void> {
  await api
    .call("PUT /:tenant", { tenant: key }, settings)
    .catch((error: unknown) => console.error(`${key} could not be saved: ${messageOf(error)}`));
}

/** A token is shown only once, so each start makes a new one in place of the last. */
export async function replaceToken(
  api: Client,
  key: string,
  request: { kind: string; name: string; clientId?: string },
): Promise<string> {
  for (const { id, name } of await api.all("GET /:tenant/tokens", { tenant: key }, { kind: request.kind })) {
    if (name === request.name) await api.call("DELETE /:tenant/tokens/:id", { tenant: key, id });
  }
  return (await api.call("POST /:tenant/tokens", { tenant: key }, request)).token;
}
