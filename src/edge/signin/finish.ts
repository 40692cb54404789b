/** The last step of every sign-in, and the only place that sets a session cookie. */

import { randomHex } from "../../base/bytes.ts";
import { clip } from "../../base/diagnosis.ts";
import { Refusal, unwrap } from "../../platform/refusal.ts";
import { endedOnTheWay } from "../../state/directory/admission.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { Answer } from "../../state/sessions/attempt.ts";
import { endBrowser, isTransient } from "../../state/sessions/ending.ts";
import { findSession, forgetSessions, openAndCheck } from "../../state/sessions/lookup.ts";
import type { SessionRef } from "../../state/sessions/session.ts";
import { addressOf } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { isReference, refusalResponse } from "../http/refuse.ts";
import { withCookies } from "../http/responses.ts";
import { catchUp, revocationNotice } from "../http/revocation-notice.ts";
import { currentSession, readSessionRef, sessionCookie } from "../http/session-cookie.ts";
import { signInUrl } from "../http/urls.ts";
import { readBindings, releaseBinding } from "./binding-cookie.ts";
import { destinationOf, retryingTo } from "./destination.ts";
import { findLogin } from "./logins.ts";
import { onward, onwardFromIdp } from "./onward.ts";
import { forgetRestart } from "./restart.ts";
import { unknownAttempt } from "./start.ts";

const MAX_USER_AGENT_LENGTH = 200;

export function finish(context: AppContext): Promise<Response> {
  const loginId = context.url.searchParams.get("login");
  return retryingTo(context, loginId, () => redeem(context, loginId));
}

async function redeem(context: AppContext, loginId: string | null): Promise<Response> {
  const { env, app, url } = context;
  const bindings = await readBindings(context);
  const nonces = bindings.map(({ nonce }) => nonce);
  const login = findLogin(env, loginId);
  const redeemed = await login?.redeem(app.idpTenant.instance, app.url, url.searchParams.get("code") ?? "", nonces);
  if (!redeemed) throw unknownAttempt();
  const { attempt, answer } = redeemed;
  if (!answer) {
    throw new Refusal("browser_mismatch", {
      problem: "The sign-in reached its last step without its code or without its binding cookie.",
      expected: "one browser from beginning to end",
      received: bindings.length === 0 ? "a browser with no binding cookie" : "a browser with other values",
      fix: "Sign in again in one browser, with cookies allowed for this site, and not inside a frame.",
    });
  }

  const { ref, expiresAt } =
    answer.kind === "assertion"
      ? await openSession(context, answer, nonces[0] ?? attempt.binding, attempt.forced)
      : await joinSession(context, answer);
  const goOn = answer.kind === "assertion" ? onwardFromIdp : onward;
  return withCookies(goOn(context, attempt.returnTo), [
    await sessionCookie(context, ref, expiresAt),
    ...(await revocationNotice(context)),
    ...releaseBinding(context, bindings, attempt.binding),
    ...forgetRestart(context),
  ]);
}

interface Opened {
  ref: SessionRef;
  expiresAt: number;
}

/** `firstNonce` names a browser that has no session yet: tabs that finish at the same moment all see the same one. */
async function openSession(
  context: AppContext,
  answer: Answer & { kind: "assertion" },
  firstNonce: string,
  forced: boolean | undefined,
): Promise<Opened> {
  const { request, env, app } = context;
  const { signIn, nameId, sessionIndex, authentication } = answer;
  const { object, arrivedAt, sessionEnd: expiresAt } = signIn;
  context.nameId = nameId.value;
  if (expiresAt <= Date.now()) throw endedOnTheWay();
  const previous = await readSessionRef(context);
  const [id, browser, address] = [randomHex(16), previous?.browser ?? firstNonce, addressOf(request)];
  const admission = await tenantObject(env, app.idpTenant.key).admit(signIn, browser, address ?? undefined);
  const { account, newerProfile, serial, updated = [], revokedThrough, takenOverAt, endsThrough } = unwrap(admission);
  if (endsThrough) await env.MEMBER.getByName(object).revokeThrough(endsThrough);
  await catchUp(context, revokedThrough);
  for (const other of updated) forgetSessions(other);
  if (previous && previous.object !== object) await makeWay(context, previous, signIn.transient);

  const userAgent = clip(request.headers.get("User-Agent") ?? "", MAX_USER_AGENT_LENGTH) || null;
  const session = {
    id,
    browser,
    serial,
    sessionIndex,
    createdAt: Date.now(),
    expiresAt,
    address,
    userAgent,
    authentication: authentication && forced ? { ...authentication, forced } : authentication,
  };
  const profile = newerProfile ?? signIn.profile;
  const member = { memberId: account.id, handle: account.handle, nameId, profile, serial };
  if (!(await openAndCheck(env, app.idpTenant, object, { session, member }, takenOverAt ?? arrivedAt)))
    throw endedOnTheWay();
  return { ref: { object, id, browser }, expiresAt };
}

/**
 * The new cookie replaces another NameID's, so that person's sessions in this browser end here. Two transient NameIDs
 * are most likely two tabs of one person: those stay, and signing out finds them all.
 */
async function makeWay({ env, app }: AppContext, previous: SessionRef, transient: boolean): Promise<void> {
  const live = transient && (await findSession(env, app.idpTenant, previous));
  if (!live || !isTransient(live)) await endBrowser(env, app.idpTenant, previous);
}

async function joinSession(
  context: AppContext,
  { session: ref, revokedThrough }: Answer & { kind: "session" },
): Promise<Opened> {
  await catchUp(context, revokedThrough);
  const live = await findSession(context.env, context.app.idpTenant, ref);
  if (!live) throw endedOnTheWay();
  return { ref, expiresAt: live.session.expiresAt };
}

/** After a replay, which is already in the audit log: someone who is signed in goes on, and nobody gains a session. */
export async function resume(context: AppContext): Promise<Response> {
  const { searchParams } = context.url;
  const to = await destinationOf(context, searchParams.get("to"));
  if (await currentSession(context)) return onwardFromIdp(context, to);
  const reference = searchParams.get("reference") ?? "";
  context.retryUrl = signInUrl(context.config, context.app, to);
  return refusalResponse(context, new Refusal("replay"), isReference(reference) ? reference : undefined);
}
