/** Our "no-store" does not reach the cache of another Cloudflare zone or of a bound Worker. We can only notice it. */

import { HOUR } from "../../base/time.ts";
import { BoundedCache } from "../../platform/cache.ts";
import { SYSTEM } from "../../state/audit/event.ts";
import { recordEvent } from "../../state/objects/events.ts";
import type { AppContext } from "../http/context.ts";

/** The values of CF-Cache-Status that mean that Cloudflare keeps the response. */
const KEPT = /^(HIT|MISS|EXPIRED|STALE|UPDATING|REVALIDATED)$/i;

const quietUntil = new BoundedCache<number>(1000);

/** For the response to a signed-in request. An isolate reports an app once an hour, and the audit log keeps one a day. */
export function warnIfCached({ env, app, waitUntil }: AppContext, { headers }: Response): void {
  if (!KEPT.test(headers.get("CF-Cache-Status") ?? "")) return;
  const key = `${app.tenant.instance} ${app.url}`;
  if (Date.now() < (quietUntil.get(key) ?? 0)) return;
  quietUntil.set(key, Date.now() + HOUR);
  const message = `Cloudflare caches signed-in responses from the origin of ${app.url}, going by CF-Cache-Status, and may give one person's files to anyone. Have the origin send "Cache-Control: private".`;
  waitUntil(
    recordEvent(env, app.tenant, { type: "warning", actor: SYSTEM, code: "origin_cached", message, app: app.url }),
  );
}
