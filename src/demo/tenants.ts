/** Prepares the demo's tenants through the admin API, and keeps whatever was added or changed in an earlier run. */
import type { TenantView } from "../admin/tenants/schemas.ts";
import { messageOf } from "../base/diagnosis.ts";
import type { Client } from "../cli/client.ts";
import { type Ports, withMovedPorts } from "./ports.ts";

/** Saves each of the `samples` that is missing, and each stored tenant that names a port which has changed. */
export async function prepareTenants(
  api: Client,
  samples: Record<string, object>,
  before: Ports | undefined,
  now: Ports,
): Promise<void> {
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
    .call("PUT", key, settings)
    .catch((error: unknown) => console.error(`${key} could not be saved: ${messageOf(error)}`));
}

/** A token is shown only once, so each start makes a new one in place of the last. */
export async function replaceToken(
  api: Client,
  key: string,
  request: { kind: string; name: string; clientId?: string },
): Promise<string> {
  for (const { id, name } of await api.all<{ id: string; name: string }>(`${key}/tokens`, { kind: request.kind })) {
    if (name === request.name) await api.call("DELETE", `${key}/tokens/${id}`);
  }
  return (await api.call<{ token: string }>("POST", `${key}/tokens`, request)).token;
}
