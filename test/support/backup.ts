/** Backups through the admin API. `call` takes a method, a path and a body, and gives `{ status, body }`. Runs in workerd and Node. */
import { withDigest } from "../../src/state/backup/format.ts";
import { signPart } from "../../src/state/backup/signing.ts";
import { VARIABLES } from "./deployment.ts";

async function post(call, path, body) {
  const reply = await call("POST", path, body);
  if (reply.status >= 300) throw new Error(`${reply.status} ${reply.body.code}: ${reply.body.detail}`);
  return reply.body;
}

/** Returns its parts. `between` runs before each part but the first. */
export async function takeBackup(call, key, between = () => {}) {
  let { id, part, cursor } = await post(call, `${key}/backups`);
  const parts = [part];
  while (cursor !== null) {
    await between(parts);
    ({ part, cursor } = await post(call, `${key}/backups/${id}/parts`, { cursor }));
    parts.push(part);
  }
  await post(call, `${key}/backups/${id}/finish`);
  return parts;
}

/** Sends these parts, which need not be all, and returns the restore's path. */
export async function restoreBackup(call, [header, ...others], choices = {}, key = header.tenant) {
  const path = `${key}/restores/${(await post(call, `${key}/restores`, { header, ...choices })).id}`;
  for (const part of others) await post(call, `${path}/parts`, part);
  return path;
}

/** The same parts with digests that fit, as a forger would write them. Each keeps the signature that it had. */
export function withDigests(parts) {
  const chained = [];
  for (const { digest: _, signature, ...content } of parts) {
    chained.push({ ...withDigest(chained.at(-1)?.digest ?? "", content), signature });
  }
  return chained;
}

/** With signatures that fit too, as another release would write them. */
export function withSignatures(parts) {
  const chained = [];
  for (const { digest: _, signature: __, ...content } of parts) {
    chained.push(signPart(VARIABLES, chained.at(-1)?.digest ?? "", content));
  }
  return chained;
}

/** Restores the newest automatic backup, or the one with this ID. */
export async function restoreAutomatic(call, key, choices = {}, id = undefined) {
  id ??= (await call("GET", `${key}/backups`)).body.items[0].id;
  let state = await post(call, `${key}/backups/${id}/restore`, choices);
  while (!state.done) state = await post(call, `${key}/restores/${state.id}/continue`);
}

export const rowsOf = (parts, table) => parts.flatMap((part) => (part.table === table ? part.rows : []));

/**
 * Every read of the API and of SCIM, by its path. `scim` takes a path and gives JSON. It leaves out only what a restore
 * is meant to change, and what these very reads do.
 */
export async function readEverything(call, key, scim) {
  const reads = {};
  const read = async (path, omit = []) => {
    const { body } = await call("GET", key + path);
    reads[path] = JSON.parse(JSON.stringify(body, (name, value) => (omit.includes(name) ? undefined : value)));
    return reads[path];
  };
  for (const endpoint of scim ? ["Users", "Groups"] : []) {
    reads[endpoint] = await scim(endpoint);
    for (const { id } of reads[endpoint].Resources) reads[`${endpoint}/${id}`] = await scim(`${endpoint}/${id}`);
  }
  const tenant = await read("", ["revision", "updatedAt", "published", "lastBackup"]);
  tenant.warnings = tenant.warnings.filter(({ code }) => code !== "restored");
  for (const { id, emails, nameId, username } of (await read("/members")).items) {
    await read(`/members/${id}`, ["sessions"]);
    for (const filter of Object.entries({ email: emails[0], nameId, username })) {
      if (filter[1]) await read(`/members?${new URLSearchParams([filter])}`);
    }
  }
  await read("/members?provisioned=false");
  await read("/scim", ["lastSyncAt", "pendingChanges"]);
  for (const { id } of (await read("/scim/groups")).items ?? []) await read(`/scim/groups/${id}`);
  const tokens = await read("/tokens", ["lastUsedAt"]);
  tokens.items = tokens.items.filter(({ kind }) => ["service", "scim", "client"].includes(kind));
  const audit = await read("/audit?limit=1000");
  audit.items = audit.items.filter(({ type }) => type !== "backup");
  return reads;
}
