/** The two secrets of an OAuth grant. Both have the shape and the check of any token, and only their hashes are stored. */
import { randomHex } from "../../base/bytes.ts";
import { hmacHex, sha256Hex } from "../../base/hash.ts";
import { SECOND } from "../../base/time.ts";
import { type Issuer, PREFIXES, REFRESH_PREFIX, withCheck } from "./format.ts";

export const ACCESS_SECONDS = 3600;

const EXPIRY_DIGITS = 8;
const HALF_DIGITS = 20;
const FAMILY_LENGTH = REFRESH_PREFIX.length + HALF_DIGITS;

/** Its expiry in seconds, and then 128 random bits. So the edge refuses an expired one without calling an object. */
export function mintAccessToken(issuer: Issuer, now: number): string {
  const expiry = (Math.ceil(now / SECOND) + ACCESS_SECONDS).toString(16).padStart(EXPIRY_DIGITS, "0");
  return withCheck(issuer, PREFIXES.oauth + expiry + randomHex(16));
}

/** NaN for a damaged token. */
export function expiryOfAccess(text: string): number {
  return Number(`0x${text.slice(PREFIXES.oauth.length).slice(0, EXPIRY_DIGITS)}`) * SECOND;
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
