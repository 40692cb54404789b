/**
 * The last steps of a sign-in: `finish`, `resume`, and the hand-off to another app. `finish` is the only place that sets
 * a session cookie.
 */

import { randomHex } from "../../base/bytes.ts";
import { clip } from "../../base/diagnosis.ts";
import { forgetChecks } from "../../platform/cache.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Stub } from "../../platform/rpc.ts";
import { endedOnTheWay, type VerifiedSignIn } from "../../state/directory/verified-sign-in.ts";
import { memberObject, tenantObject } from "../../state/objects/env.ts";
import { type Answer, ATTEMPT_LIFETIME, type Attempt, type Login } from "../../state/objects/login.ts";
import { findSession, openAndCheck } from "../../state/sessions/lookup.ts";
import type { LiveSession, SessionRef } from "../../state/sessions/session.ts";
import { addressOf } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { catchUp, currentSession, readSessionRef, revocationNotice, sessionCookie } from "../http/cookies.ts";
import { isReference, refusalResponse } from "../http/refuse.ts";
import { withCookies } from "../http/responses.ts";
import { OIDC_PATHS, signInUrl, stepUrl } from "../http/urls.ts";
import { destinationOf, findLogin, readBindings, releaseBinding, retryingTo } from "./attempt.ts";
import { endBrowser, isTransient } from "./ending.ts";
import { forgetRestart } from "./restart.ts";
import { loginHintIn, onward, onwardFromIdp, startSignIn, unknownAttempt } from "./start.ts";
import { meetsAll, stepUp } from "./step-up.ts";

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
  const admitted = await tenantObject(env, app.idpTenant.key).members.admit(signIn, browser, address ?? undefined);
  const { member, newerProfile, serial, revokedThrough, takenOverAt, endsThrough } = admitted;
  if (endsThrough) await memberObject(env, object).revokeThrough(endsThrough);
  await catchUp(context, revokedThrough);
  if (previous && previous.object !== object) await makeWay(context, previous, signIn, member.id);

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
  const snapshot = { memberId: member.id, handle: member.handle, nameId, profile, serial };
  if (!(await openAndCheck(env, app.idpTenant, object, { session, member: snapshot }, takenOverAt ?? arrivedAt)))
    throw endedOnTheWay();
  return { ref: { object, id, browser }, expiresAt };
}

/**
 * The new cookie replaces another NameID's, so that person's sessions in this browser end here. Only a transient NameID
 * of the same person stays, as another tab may be using it, and signing out finds them all.
 */
async function makeWay(
  { env, app }: AppContext,
  previous: SessionRef,
  signIn: VerifiedSignIn,
  memberId: string,
): Promise<void> {
  const live = signIn.transient && (await findSession(env, app.idpTenant, previous));
  const stays = live && isTransient(live) && (live.member.memberId === memberId || isOtherTab(live, signIn));
  if (!stays) await endBrowser(env, app.idpTenant, previous);
}

/** With nothing but a transient NameID, each sign-in is a new member. Two tabs finish together, and say the same of their person. */
function isOtherTab({ session, member }: LiveSession, { objectId, username, profile }: VerifiedSignIn): boolean {
  const said = ({ fullName, emails, groups, attributes }: typeof profile): string =>
    JSON.stringify([fullName, emails, groups.toSorted(), attributes]);
  const isRecent = Date.now() < session.createdAt + ATTEMPT_LIFETIME;
  return !objectId && !username && isRecent && said(member.profile) === said(profile);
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

/**
 * Goes on from the IdP's POST, now with the browser's cookies, to the page that a RelayState stands for. Nobody gains a
 * session here. Someone who has none has posted an assertion again, and that is already in the audit log.
 */
export async function resume(context: AppContext): Promise<Response> {
  const { searchParams } = context.url;
  const { page: to } = await destinationOf(context, searchParams.get("to"));
  // A browser that is not known has no query here, and its sign-out then ends on our own page.
  const isSignOut = to.split("?")[0] === context.app.url + OIDC_PATHS.endSession;
  if (isSignOut || (await currentSession(context))) return onwardFromIdp(context, to);
  const reference = searchParams.get("reference") ?? "";
  context.retryUrl = signInUrl(context.config, context.app, to);
  return refusalResponse(context, new Refusal("replay"), isReference(reference) ? reference : undefined);
}

/**
 * How every app but the tenant's own gets its session. This step runs on the tenant's own host, and lends this browser's
 * session to the attempt that the other app has begun.
 */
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
