/** The edge's view of the tenants: what KV holds, remembered briefly by each isolate. */

import { LRUCache } from "lru-cache";
import { MINUTE, SECOND } from "../../base/time.ts";
import type { PlatformEnv } from "../../platform/config.ts";
import type { TenantKey } from "../../policy/names.ts";
import { appHosts, RECORD_VERSION, type TenantRecord } from "../../policy/record.ts";
import { readRecord } from "./old-formats.ts";

/** Which tenant has claimed a host. That tenant's own record has the last word. */
export interface HostRecord {
  v: 1;
  tenant: TenantKey;
  revision: number;
}

/** The issuers under which a tenant's former OpenID Connect clients are still sent logout tokens. */
export interface FormerIssuers {
  v: 1;
  revision: number;
  issuers: string[];
  /** The public keys that sign them, where the tenant has been deleted. */
  keys: { id: string; n: string; e: string }[];
}

type Published = TenantRecord | HostRecord | FormerIssuers;

export const tenantKvKey = (key: TenantKey): string => `tenant:${key}`;
export const hostKvKey = (hostname: string): string => `host:${hostname}`;
export const issuersKvKey = (key: TenantKey): string => `issuers:${key}`;

const FRESH_FOR = 10 * SECOND;
const KV_LAG = MINUTE;
const MAX_HOSTNAME_LENGTH = 253;

interface Entry {
  value: Published | null;
  revision: number;
  freshUntil: number;
  /** Until then, a missing key in KV is taken for a cached miss and not for a deletion. */
  pinnedUntil: number;
  weight: number;
}

/** Weighed in characters of JSON. It has no `ttl`, as an entry that is no longer fresh still says which revision was seen. */
const entries = new LRUCache<string, Entry>({ maxSize: 8_000_000, sizeCalculation: ({ weight }) => weight });

export function publishedTenant(env: PlatformEnv, key: TenantKey): Promise<TenantRecord | null> {
  return read(env, tenantKvKey(key)) as Promise<TenantRecord | null>;
}

export async function publishedHost(env: PlatformEnv, hostname: string): Promise<TenantKey | null> {
  if (hostname.length > MAX_HOSTNAME_LENGTH) return null;
  return ((await read(env, hostKvKey(hostname))) as HostRecord | null)?.tenant ?? null;
}

export function publishedIssuers(env: PlatformEnv, key: TenantKey): Promise<FormerIssuers | null> {
  return read(env, issuersKvKey(key)) as Promise<FormerIssuers | null>;
}

async function read(env: PlatformEnv, kvKey: string): Promise<Entry["value"]> {
  const now = Date.now();
  const cached = entries.get(kvKey);
  if (cached && now < cached.freshUntil) return cached.value;

  const text = await env.PUBLISHED.get(kvKey);
  const value = text === null ? null : parse(kvKey, text);
  // KV may lag behind what this isolate has already seen. It never takes an isolate back in time.
  const known = entries.get(kvKey);
  if (known && (value ? value.revision <= known.revision : now < known.pinnedUntil)) {
    entries.set(kvKey, { ...known, freshUntil: now + FRESH_FOR });
    return known.value;
  }
  const weight = 500 + (text?.length ?? 0);
  entries.set(kvKey, { value, revision: value?.revision ?? 0, freshUntil: now + FRESH_FOR, pinnedUntil: 0, weight });
  return value;
}

function parse(kvKey: string, text: string): Published {
  const value = JSON.parse(text) as Published;
  if (value.v === 1 && !("settings" in value)) return value;
  if ("settings" in value && value.v <= RECORD_VERSION) return readRecord(value);
  throw new Error(`${kvKey} is from a later release of samlgate.`);
}

/** Lets this isolate act on a master copy at once, without waiting for KV. */
export function rememberTenant(record: TenantRecord): void {
  const { key, revision } = record;
  pin(tenantKvKey(key), record, revision);
  for (const host of appHosts(record)) pin(hostKvKey(host), { v: 1, tenant: key, revision }, revision);
}

/** `revision` is the deleted record's. */
export function forgetTenant(key: TenantKey, revision: number): void {
  pin(tenantKvKey(key), null, revision + 0.5);
}

export function rememberIssuers(key: TenantKey, issuers: FormerIssuers | null, revision: number): void {
  pin(issuersKvKey(key), issuers, revision);
}

function pin(kvKey: string, value: Entry["value"], revision: number): void {
  if ((entries.get(kvKey)?.revision ?? 0) >= revision) return;
  const now = Date.now();
  const weight = 500 + JSON.stringify(value).length;
  entries.set(kvKey, { value, revision, freshUntil: now + FRESH_FOR, pinnedUntil: now + KV_LAG, weight });
}
