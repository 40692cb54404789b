/** What a tenant needs done from time to time, by its alarm or on request. Each step is safe to run late or twice. */

import { quote } from "../../base/diagnosis.ts";
import { type Config, configOf } from "../../platform/config.ts";
import { Refusal, refuseField, toRefusal } from "../../platform/refusal.ts";
import { isSameIdp } from "../../policy/diff.ts";
import type { Idp, TenantRecord } from "../../policy/record.ts";
import { type Actor, SYSTEM } from "../audit/log.ts";
import { createOidcKey, createSamlKey, createTokenKey, isSealedUnderCurrentKey, sealAnew } from "./keys.ts";
import type { MasterCopy } from "./master-copy.ts";
import type { OwnHostsEnv } from "./own-hosts.ts";

const KEY_USES = {
  saml: { field: "samlKeys", create: createSamlKey, name: "A saml key" },
  token: { field: "tokenKeys", create: createTokenKey, name: "A token key" },
  oidc: { field: "oidcKeys", create: createOidcKey, name: "An oidc key" },
} as const;

export type KeyUse = keyof typeof KEY_USES;

const MAX_KEYS_OF_A_USE = 3;

/** What came of reading an IdP's metadata again. */
type Refreshed = { from: TenantRecord } & ({ idp: Idp } | { failure: string });

/** This can take seconds, so no lock may be held meanwhile. */
export async function fetchAgain(env: OwnHostsEnv, from: TenantRecord): Promise<Refreshed> {
  if (!from.idp?.metadataUrl) throw refuseField("conflict", "idp.metadataUrl", "This tenant has none to refresh from.");
  const { metadataUrl, entityId, fromCustomer } = from.idp;
  const config = await configOf(env);
  try {
    const { resolveIdpFrom } = await import("./idp-source.ts");
    // Naming the entity ID is what refuses metadata in which it has changed.
    return { from, idp: await resolveIdpFrom({ env, config }, { metadataUrl, entityId }, fromCustomer) };
  } catch (error) {
    const failure = `The metadata of ${quote(entityId)} could not be refreshed, so the last good copy stays. ${toRefusal(error).message}`;
    return { from, failure };
  }
}

/**
 * Does nothing if the IdP has changed since the fetch began. After a failed fetch the last good copy stays, and the
 * reason is logged and thrown.
 */
export function applyRefresh(master: MasterCopy, refreshed: Refreshed, actor: Actor): void {
  const { instance, settings, idp } = master.record;
  if (instance !== refreshed.from.instance || !isSameIdp(idp, refreshed.from.idp)) return;
  if ("failure" in refreshed) {
    master.store.set("refreshFailure", refreshed.failure);
    master.warn([{ code: "metadata_refresh_failed", message: refreshed.failure }]);
    throw new Refusal("metadata", { problem: refreshed.failure });
  }
  if (!isSameIdp(idp, refreshed.idp)) master.replace({ settings, idp: refreshed.idp }, actor);
  master.store.set("refreshFailure", undefined);
}

/** Moves the tenant's keys from MASTER_KEY_PREVIOUS to MASTER_KEY. */
export async function reseal(master: MasterCopy, { vault }: Config): Promise<void> {
  if (isSealedUnderCurrentKey(vault, master.record)) return;
  const keys = await sealAnew(vault, master.record);
  master.update(keys, {
    type: "settings",
    code: "resealed",
    actor: SYSTEM,
    message: "The keys were sealed under the current MASTER_KEY.",
  });
}

export async function addKey(master: MasterCopy, { vault }: Config, use: KeyUse, actor: Actor): Promise<void> {
  const { field, create, name } = KEY_USES[use];
  const keys = master.record[field] ?? [];
  if (keys.length >= MAX_KEYS_OF_A_USE) {
    throw refuseField("conflict", "use", `There are already ${MAX_KEYS_OF_A_USE} such keys. Delete the oldest first.`);
  }
  master.update(
    { [field]: [...keys, await create(vault, master.record.key)] },
    { type: "certificate", code: "key_added", actor, message: `${name} of ours was added.` },
  );
}

export function removeKey(master: MasterCopy, id: string, actor: Actor): void {
  const { record } = master;
  const use = Object.values(KEY_USES).find(({ field }) => record[field]?.some((key) => key.id === id));
  if (!use) throw new Refusal("not_found", { problem: "This tenant has no such key." });
  const left = (record[use.field] ?? []).filter((key) => key.id !== id);
  if (left.length === 0) {
    throw new Refusal("conflict", { problem: "This is the only key for its use. Add its successor first." });
  }
  master.update(
    { [use.field]: left },
    { type: "certificate", code: "key_removed", actor, message: `Our key ${id} was removed.` },
  );
}
