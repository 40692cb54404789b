import { isLoopback } from "../../base/urls.ts";
import type { Config } from "../../platform/config.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import type { Settings } from "./record.ts";

/** Origins that work under `wrangler dev`, but that a deployed Worker cannot reach. */
export function originWarnings({ base }: Config, settings: Settings): Warning[] {
  if (base.protocol !== "https:") return [];
  const origins = new Set([settings, ...(settings.apps ?? [])].map(({ origin }) => origin));
  return [...origins].flatMap((origin) => {
    const url = typeof origin === "string" ? URL.parse(origin) : null;
    const cause = url && causeOfFailure(url);
    return cause ? { code: "origin_unreachable", message: `The origin ${origin} ${cause}` } : [];
  });
}

function causeOfFailure(url: URL): string | null {
  if (isLoopback(url)) {
    return "is localhost, which a Worker on Cloudflare cannot reach. Give the server a hostname, by a Cloudflare Tunnel if it has no public address.";
  }
  return /^(\[.*\]|[\d.]+)$/.test(url.hostname)
    ? "is an IP address, and a Worker on Cloudflare can fetch only from a hostname. Give the server a DNS record, and use that name."
    : null;
}
