/** A tenant's private keys: making them, sealing them anew, and opening them for use. */
import { type Bytes, fromBase64, randomHex, toBase64 } from "../../base/bytes.ts";
import { MINUTE } from "../../base/time.ts";
import type { Config } from "../../platform/config.ts";
import { Refusal } from "../../platform/refusal.ts";
import { Keyring } from "../../platform/seal.ts";
import type { TenantKey } from "../../policy/names.ts";
import type { Settings, StoredKey, TenantKeys, TenantRecord } from "../../policy/record.ts";
import { PrivateKey, Trust } from "../../protocol/xmlsec/keys.ts";
import type { Signer } from "../../protocol/xmlsec/sign.ts";

const P256 = { name: "ECDSA", namedCurve: "P-256" };
const RS256 = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };

/** Long enough for a new token key to reach every edge and for origins to fetch the JWKS again. */
const TOKEN_KEY_NOTICE = 15 * MINUTE;

export async function createKeys(vault: Keyring, key: TenantKey, { oidc }: Settings): Promise<TenantKeys> {
  return {
    cookieSecret: await createCookieSecret(vault, key),
    samlKeys: [await createSamlKey(vault, key)],
    tokenKeys: [await createTokenKey(vault, key)],
    ...(oidc && { oidcKeys: [await createOidcKey(vault, key)] }),
  };
}

export function createCookieSecret(vault: Keyring, key: TenantKey): Promise<string> {
  return vault.seal(randomHex(32), key);
}

export async function createSamlKey(vault: Keyring, key: TenantKey): Promise<TenantKeys["samlKeys"][number]> {
  const { generateCertificate } = await import("../../protocol/xmlsec/certificates.ts");
  const { pem, pkcs8 } = await generateCertificate(`samlgate ${key}`, new Date());
  return { ...(await store(vault, key, pkcs8)), certificate: pem };
}

export async function createTokenKey(vault: Keyring, key: TenantKey): Promise<TenantKeys["tokenKeys"][number]> {
  const pair = (await crypto.subtle.generateKey(P256, true, ["sign", "verify"])) as CryptoKeyPair;
  const { x, y } = (await crypto.subtle.exportKey("jwk", pair.publicKey)) as { x: string; y: string };
  const pkcs8 = (await crypto.subtle.exportKey("pkcs8", pair.privateKey)) as ArrayBuffer;
  return { ...(await store(vault, key, new Uint8Array(pkcs8))), x, y };
}

export async function createOidcKey(vault: Keyring, key: TenantKey): Promise<StoredKey & { n: string; e: string }> {
  const algorithm = { ...RS256, modulusLength: 2048, publicExponent: new Uint8Array([1, 0, 1]) };
  const pair = (await crypto.subtle.generateKey(algorithm, true, ["sign", "verify"])) as CryptoKeyPair;
  const { n, e } = (await crypto.subtle.exportKey("jwk", pair.publicKey)) as { n: string; e: string };
  const pkcs8 = (await crypto.subtle.exportKey("pkcs8", pair.privateKey)) as ArrayBuffer;
  return { ...(await store(vault, key, new Uint8Array(pkcs8))), n, e };
}

async function store(vault: Keyring, key: TenantKey, pkcs8: Bytes): Promise<StoredKey> {
  return { id: randomHex(8), createdAt: Date.now(), sealed: await vault.seal(toBase64(pkcs8), key) };
}

async function unseal(vault: Keyring, key: TenantKey, sealed: string): Promise<string> {
  const secret = await vault.open(sealed, key);
  if (secret !== null) return secret;
  throw new Refusal("misconfigured", {
    problem: "This tenant's keys were sealed under another MASTER_KEY. Set MASTER_KEY_PREVIOUS to that key.",
  });
}

/** It needs no record, as a deleted tenant's key still signs its last logout tokens. */
export async function openTokenKey(
  vault: Keyring,
  key: TenantKey,
  { sealed }: StoredKey,
  alg: "ES256" | "RS256",
): Promise<CryptoKey> {
  const pkcs8 = fromBase64(await unseal(vault, key, sealed)) as Bytes;
  return crypto.subtle.importKey("pkcs8", pkcs8, alg === "RS256" ? RS256 : P256, false, ["sign"]);
}

export function isSealedUnderCurrentKey(vault: Keyring, keys: TenantKeys): boolean {
  const { cookieSecret, samlKeys, tokenKeys, oidcKeys = [] } = keys;
  return (
    vault.isCurrent(cookieSecret) &&
    [...samlKeys, ...tokenKeys, ...oidcKeys].every(({ sealed }) => vault.isCurrent(sealed))
  );
}

export async function sealAnew(vault: Keyring, record: TenantRecord): Promise<TenantKeys> {
  const again = async (sealed: string): Promise<string> =>
    vault.seal(await unseal(vault, record.key, sealed), record.key);
  const all = <Key extends StoredKey>(keys: Key[]): Promise<Key[]> =>
    Promise.all(keys.map(async (key) => ({ ...key, sealed: await again(key.sealed) })));
  return {
    cookieSecret: await again(record.cookieSecret),
    samlKeys: await all(record.samlKeys),
    tokenKeys: await all(record.tokenKeys),
    ...(record.oidcKeys && { oidcKeys: await all(record.oidcKeys) }),
  };
}

/** The newest token key that origins have had time to learn of, or else the oldest. */
export function signingTokenKey<Key extends StoredKey>(keys: readonly Key[], now: number): Key {
  return keys.findLast(({ createdAt }) => now - createdAt >= TOKEN_KEY_NOTICE) ?? (keys[0] as Key);
}

export type OidcKey = NonNullable<TenantRecord["oidcKeys"]>[number];

export function signingOidcKey({ oidcKeys }: TenantRecord): OidcKey {
  if (oidcKeys) return signingTokenKey(oidcKeys, Date.now());
  const problem = "This tenant has no key for OpenID Connect. Save its settings again, which makes one.";
  throw new Refusal("misconfigured", { problem });
}

export function jwksOf({ tokenKeys }: TenantKeys): { keys: Record<string, string>[] } {
  return {
    keys: tokenKeys.map(({ id, x, y }) => ({ kty: "EC", crv: "P-256", x, y, kid: id, alg: "ES256", use: "sig" })),
  };
}

/** One revision of a tenant's keys, each opened when it is first needed and then kept. */
class OpenKeys {
  readonly vault: Keyring;
  readonly trust: Trust;
  readonly #record: TenantRecord;
  readonly #tokenKeys = new Map<string, CryptoKey>();
  #samlKeys: PrivateKey[] | undefined;
  #cookies: Keyring | undefined;

  constructor(vault: Keyring, record: TenantRecord) {
    this.vault = vault;
    this.trust = new Trust(record.idp?.certificates ?? [], record.settings.allowLegacyAlgorithms);
    this.#record = record;
  }

  async cookies(): Promise<Keyring> {
    this.#cookies ??= await Keyring.derive(
      "sessions",
      await unseal(this.vault, this.#record.key, this.#record.cookieSecret),
    );
    return this.#cookies;
  }

  /** Every SAML key decrypts. */
  async samlKeys(): Promise<PrivateKey[]> {
    this.#samlKeys ??= await Promise.all(
      this.#record.samlKeys.map(async (key) => new PrivateKey(await this.#pkcs8(key))),
    );
    return this.#samlKeys;
  }

  /** The oldest SAML key signs: it is the one that the IdP is sure to know. */
  async samlSigner(): Promise<Signer> {
    const [key] = await this.samlKeys();
    return { key: key as PrivateKey, certificate: this.#record.samlKeys[0]?.certificate as string };
  }

  /** For the origin's JWT, or with "RS256" for OpenID Connect. */
  async tokenKey(stored: StoredKey, alg: "ES256" | "RS256" = "ES256"): Promise<CryptoKey> {
    const key = this.#tokenKeys.get(stored.id) ?? (await openTokenKey(this.vault, this.#record.key, stored, alg));
    this.#tokenKeys.set(stored.id, key);
    return key;
  }

  async #pkcs8({ sealed }: StoredKey): Promise<Bytes> {
    return fromBase64(await unseal(this.vault, this.#record.key, sealed)) as Bytes;
  }
}

const opened = new WeakMap<TenantRecord, OpenKeys>();

export function keysOf({ vault }: Config, record: TenantRecord): OpenKeys {
  const known = opened.get(record);
  if (known?.vault === vault) return known;
  const keys = new OpenKeys(vault, record);
  opened.set(record, keys);
  return keys;
}
