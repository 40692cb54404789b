/** Keeps asking whether a connection that outlives its request would still be admitted. */
import { MINUTE, SECOND } from "../../base/time.ts";
import { log } from "../../platform/log.ts";
import { evaluate } from "../../state/sessions/evaluate.ts";
import { appAt } from "../../state/tenants/apps.ts";
import { mayOpenSocket } from "../gate/authenticate.ts";
import { accessOf, rulesFor } from "../gate/gate.ts";
import type { Principal } from "../gate/principal.ts";
import { isWebSocket } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";

/**
 * With its timeout, a check fits in a minute. Each costs at most six subrequests, five to KV and one to an object, so
 * a day's 1,571 checks stay under the 10,000 that one request may make.
 */
const CHECK_EVERY = 55 * SECOND;
const CHECK_TIMEOUT = 5 * SECOND;
const RETRY_EVERY = 10 * SECOND;
/** A connection ends once this long has passed since the last check that gave an answer. */
const LONGEST_UNCHECKED = 2 * MINUTE;

/** A WebSocket's close reason, which can have 123 bytes. */
const REASONS = {
  expired: "The session or token has expired.",
  ended: "The session or token has ended.",
  forbidden: "Access to this app has been withdrawn.",
  unauthenticated: "This path now needs a sign-in.",
  step_up_required: "This path needs a more recent sign-in, or a stronger one.",
  unavailable: "Access could not be checked.",
};
type Cause = keyof typeof REASONS;

/** Calls `end` at most once, with the reason. The function that it returns stops the watch. */
export type Watch = (end: (reason: string) => void) => () => void;

/**
 * Call it on admission, with null for a visitor to a public path. An origin may be slow to answer, and that time counts
 * towards the first check.
 */
export function watchAccess(context: AppContext, admitted: Principal | null): Watch {
  const firstCheck = Date.now() + CHECK_EVERY;
  return (end) => {
    let principal = admitted;
    let checkedAt = Date.now();
    let stopped = false;
    let timer = wakeAt(firstCheck);

    function wakeAt(time: number): ReturnType<typeof setTimeout> {
      const due = Math.min(time, principal?.expiresAt ?? Infinity, checkedAt + LONGEST_UNCHECKED);
      return setTimeout(check, due - Date.now());
    }

    async function check(): Promise<void> {
      const now = Date.now();
      if (principal && now >= principal.expiresAt) return cutOff("expired");
      if (now >= checkedAt + LONGEST_UNCHECKED) return cutOff("unavailable");
      const found = await withinTimeout(admitAgain(context, principal));
      if (stopped) return;
      if (typeof found === "string") return cutOff(found);
      if (found) [principal, checkedAt] = [found.principal, now];
      timer = wakeAt(now + (found ? CHECK_EVERY : RETRY_EVERY));
    }

    function cutOff(cause: Cause): void {
      const { app } = context;
      const who = { credential: principal?.credential, memberId: principal?.member?.memberId };
      log({ event: "connection_closed", tenant: app.idpTenant.key, app: app.url, code: cause, ...who });
      end(REASONS[cause]);
    }

    return () => {
      stopped = true;
      clearTimeout(timer);
    };
  };
}

/** The gate's own decisions, under the settings as they are now. */
async function admitAgain(
  admitted: AppContext,
  before: Principal | null,
): Promise<{ principal: Principal | null } | Cause> {
  const app = await appAt(admitted, admitted.url);
  const { url, tenant, idpTenant } = admitted.app;
  // A tenant that was deleted and made again, or that took over the host, is not the one that admitted this.
  const same =
    app?.url === url && app.tenant.instance === tenant.instance && app.idpTenant.instance === idpTenant.instance;
  if (!same || !app.rules.origin) return "forbidden";
  const context = { ...admitted, app };
  if (isWebSocket(context.request) && !mayOpenSocket(context.request, app)) return "forbidden";
  const rules = rulesFor(context);
  if (!before) return accessOf(context, rules) === "public" ? { principal: null } : "unauthenticated";
  const principal = await before.recheck(app);
  if (!principal) return "ended";
  const { denial, stepUp } = evaluate(app, principal, { rules });
  if (denial) return "forbidden";
  return stepUp ? "step_up_required" : { principal };
}

/** Null when `work` fails or takes too long. */
function withinTimeout<T>(work: Promise<T>): Promise<T | null> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(null), CHECK_TIMEOUT);
    work.then(resolve, () => resolve(null)).finally(() => clearTimeout(timer));
  });
}
