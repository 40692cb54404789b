/**
 * `samlgate doctor` finds out whether a server stands behind an app by a preflight, which the gate forwards if it has
 * this header. The request may miss the gateway, so it holds a proof for that one URL and not the admin token itself.
 */
import { sha256Hex } from "./hash.ts";

export const PROBE_HEADER = "x-samlgate-probe";

export function probeFor({ hostname, pathname, search }: URL, adminToken: string): string {
  return sha256Hex(JSON.stringify([PROBE_HEADER, hostname, pathname + search, adminToken]));
}
