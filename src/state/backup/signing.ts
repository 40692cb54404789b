/**
 * Signs the parts of a backup, with HMAC-SHA-256 under a key that is derived from MASTER_KEY. What is signed is a part's
 * digest, which covers every part before it, so no part can be changed, moved or taken from another backup.
 */
import { hmacHex, isSameSecret } from "../../base/hash.ts";
import type { PlatformEnv } from "../../platform/config.ts";
import { withDigest } from "./format.ts";

type Secrets = Pick<PlatformEnv, "MASTER_KEY" | "MASTER_KEY_PREVIOUS">;

function derive(masterKey: string): { id: string; key: string } {
  const key = hmacHex(masterKey, "samlgate backups");
  return { id: hmacHex(key, "id").slice(0, 12), key };
}

export function signingKeyId({ MASTER_KEY }: Secrets): string {
  return derive(MASTER_KEY as string).id;
}

/** Adds a digest, and a signature as `KEY_ID.HEX`. `previous` is the digest of the part before. */
export function signPart<Content extends object>(
  { MASTER_KEY }: Secrets,
  previous: string,
  content: Content,
): Content & { digest: string; signature: string } {
  const [{ id, key }, part] = [derive(MASTER_KEY as string), withDigest(previous, content)];
  return { ...part, signature: `${id}.${hmacHex(key, part.digest)}` };
}

/** "unknown" is for a part that has no signature, or one by a key that this deployment does not have. */
export function verdictOn(
  { MASTER_KEY, MASTER_KEY_PREVIOUS }: Secrets,
  { digest, signature }: { digest: string; signature?: string },
): "good" | "bad" | "unknown" {
  const keys = [MASTER_KEY, MASTER_KEY_PREVIOUS].flatMap((secret) => (secret ? derive(secret) : []));
  const signer = keys.find(({ id }) => signature?.startsWith(`${id}.`));
  if (!signer || !signature) return "unknown";
  return isSameSecret(signature, `${signer.id}.${hmacHex(signer.key, digest)}`) ? "good" : "bad";
}
