/** How every app but the tenant's own gets its session. */

import { forgetChecks } from "../../platform/checks.ts";
import type { Stub } from "../../platform/rpc.ts";
import type { Login } from "../../state/objects/login.ts";
import type { Attempt } from "../../state/sessions/attempt.ts";
import { findSession } from "../../state/sessions/lookup.ts";
import type { AppContext } from "../http/context.ts";
import { readSessionRef } from "../http/session-cookie.ts";
import { signInUrl, stepUrl } from "../http/urls.ts";
import { retryingTo } from "./destination.ts";
import { findLogin } from "./logins.ts";
import { onward } from "./onward.ts";
import { loginHintIn, startSignIn, unknownAttempt } from "./start.ts";
import { meetsAll, stepUp } from "./step-up.ts";

/** On the tenant's own host: lends this browser's session to the attempt that another app has begun. */
export function handOff(context: AppContext): Promise<Response> {
  const id = context.url.searchParams.get("login") ?? "";
  return retryingTo(context, id, () => lendSession(context, id));
}

async function lendSession(context: AppContext, id: string): Promise<Response> {
  const { env, app, url } = context;
  const login = findLogin(env, id);
  if (!login) throw unknownAttempt();
  const ref = await readSessionRef(context);
  // A remembered check could hand over a session that has just ended.
  if (ref) forgetChecks(ref.object);
  const live = ref && (await findSession(env, app.idpTenant, ref));
  // The parameter only saves every other hand-off a call. Without it, the app's gate finds the session wanting.
  if (url.searchParams.has("step_up")) {
    const attempt = await waitingAttempt(context, login);
    const { stepUp: rules = [], destination = attempt.returnTo } = attempt;
    const here = stepUrl(app, "handoff", { login: id, step_up: "true" });
    if (!meetsAll(context, rules, live)) return stepUp(context, rules, live, here, destination);
  }
  if (ref && live) {
    const finishUrl = await login.answer(app.idpTenant.instance, {
      kind: "session",
      session: ref,
      revokedThrough: context.app.idpTenant.revokedThrough,
    });
    if (finishUrl) return onward(context, finishUrl);
    throw unknownAttempt();
  }
  const waiting = await waitingAttempt(context, login);
  return startSignIn(
    context,
    stepUrl(app, "handoff", { login: id }),
    { loginHint: loginHintIn(url) },
    waiting.returnTo,
  );
}

/** A hand-off's ID never goes to the IdP, so whoever has it is the browser that began it, and may be led back to its page. */
async function waitingAttempt(context: AppContext, login: Stub<Login>): Promise<Attempt> {
  const { config, app } = context;
  const attempt = await login.pending(app.idpTenant.instance, "session");
  if (!attempt) throw unknownAttempt();
  context.retryUrl = signInUrl(config, app, attempt.destination ?? attempt.returnTo);
  return attempt;
}
