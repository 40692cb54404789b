/** What the command and the Worker must agree on. */
import { sha256Hex } from "./hash.ts";

/** On the base host. A console page's own path follows it. */
export const CONSOLE_PATH = "/.samlgate/console";

/** The command names its loopback origin in this header, and the Worker repeats it on each of its answers. */
export const CONSOLE_HEADER = "X-Samlgate-Console";

/** Room for the largest metadata file, or for the largest settings as a form. */
export const MAX_FORM_BYTES = 6 * 1024 * 1024;

/**
 * `samlgate doctor` finds out whether a server stands behind an app by a preflight, which the gate forwards if it has
 * this header. The request may miss the gateway, so it holds a proof for that one URL and not the admin token itself.
 */

export const PROBE_HEADER = "x-samlgate-probe";

export function probeFor({ hostname, pathname, search }: URL, adminToken: string): string {
  return sha256Hex(JSON.stringify([PROBE_HEADER, hostname, pathname + search, adminToken]));
}

/**
 * From this date workerd has `node:crypto` with no flag. From 2026-04-21 an error keeps its fields across RPC, which a
 * refusal needs.
 */
export const LEAST_COMPATIBILITY_DATE = "2026-08-04";
