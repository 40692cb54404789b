/**
 * A credential's text: a prefix that names its kind, 160 random bits, and a 64-bit check, both in hex. The check is an HMAC
 * under the tenant's random instance, so the edge drops junk and other tenants' tokens without calling an object, and
 * no change of keys touches it. The check admits nobody: only the store does.
 */
import { randomHex } from "../../base/bytes.ts";
import { hmacHex, isSameSecret, sha256Hex } from "../../base/hash.ts";
import { SECOND } from "../../base/time.ts";
import type { TenantRecord } from "../../policy/record.ts";
import { CREDENTIALS, type CredentialKind, TOKEN_KINDS, type TokenKind } from "./kinds.ts";

/** An OAuth grant has two secrets. Its own prefix is that of its access tokens, and this is its refresh tokens'. */
const REFRESH_PREFIX = "sgr_";
export const PREFIXES: string[] = [
  ...TOKEN_KINDS.map((kind) => CREDENTIALS[kind].prefix),
  REFRESH_PREFIX,
  CREDENTIALS.setup.prefix,
];
const RANDOM_BYTES = 20;
const CHECK_DIGITS = 16;
/** Every secret that we issue in this format. The manual gives it to secret scanners. */
export const SECRET_PATTERN = `sg[${PREFIXES.map((prefix) => prefix[2]).join("")}]_[0-9a-f]{${2 * RANDOM_BYTES + CHECK_DIGITS}}`;
const WITHIN_TEXT = new RegExp(SECRET_PATTERN);
const SHAPE = new RegExp(`^${SECRET_PATTERN}$`);

type Issuer = Pick<TenantRecord, "instance">;

/** By its prefix alone, so that a token which was cut short or mistyped still counts as ours. */
export function kindOfToken(text: string): TokenKind | undefined {
  return TOKEN_KINDS.find((kind) => text.startsWith(CREDENTIALS[kind].prefix));
}

/** Whether a whole secret of ours, of any kind and any tenant, stands somewhere in the text. */
export function holdsToken(text: string): boolean {
  return WITHIN_TEXT.test(text);
}

export function isWellFormed(text: string, kind: CredentialKind | "refresh"): boolean {
  return text.startsWith(kind === "refresh" ? REFRESH_PREFIX : CREDENTIALS[kind].prefix) && SHAPE.test(text);
}

/** What the edge asks of any secret before it calls an object. */
export function wasMintedBy(issuer: Issuer, kind: CredentialKind | "refresh", text: string): boolean {
  return isWellFormed(text, kind) && isSameSecret(withCheck(issuer, text.slice(0, -CHECK_DIGITS)), text);
}

export function mintToken(issuer: Issuer, kind: CredentialKind): string {
  return withCheck(issuer, CREDENTIALS[kind].prefix + randomHex(RANDOM_BYTES));
}

export function withCheck({ instance }: Issuer, body: string): string {
  return body + hmacHex(instance, body).slice(0, CHECK_DIGITS);
}

export const ACCESS_SECONDS = 3600;
const EXPIRY_DIGITS = 8;
const HALF_DIGITS = 20;
const FAMILY_LENGTH = REFRESH_PREFIX.length + HALF_DIGITS;

/** Its expiry in seconds, and then 128 random bits. So the edge refuses an expired one without calling an object. */
export function mintAccessToken(issuer: Issuer, now: number): string {
  const expiry = (Math.ceil(now / SECOND) + ACCESS_SECONDS).toString(16).padStart(EXPIRY_DIGITS, "0");
  return withCheck(issuer, CREDENTIALS.oauth.prefix + expiry + randomHex(16));
}

/** NaN for a damaged token. */
export function expiryOfAccess(text: string): number {
  return Number(`0x${text.slice(CREDENTIALS.oauth.prefix.length).slice(0, EXPIRY_DIGITS)}`) * SECOND;
}

/**
 * The first half of its 160 random bits is its family, which all of one grant's refresh tokens share. By that an old one
 * is known, however many have followed it.
 */
export function mintRefreshToken(issuer: Issuer): string {
  return withCheck(issuer, REFRESH_PREFIX + randomHex(HALF_DIGITS));
}

export function familyHashOf(refreshToken: string): string {
  return sha256Hex(refreshToken.slice(0, FAMILY_LENGTH));
}

/** It is derived, under a key that never leaves the store, so it can be given again although it is kept nowhere. */
export function successorOf(issuer: Issuer, key: string, refreshToken: string): string {
  const half = hmacHex(key, refreshToken).slice(0, HALF_DIGITS);
  return withCheck(issuer, refreshToken.slice(0, FAMILY_LENGTH) + half);
}
