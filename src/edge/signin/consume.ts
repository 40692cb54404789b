/**
 * The assertion consumer service. The IdP's cross-site POST carries none of our cookies, so nobody gets a session
 * here: the assertion is checked and used up, and the browser goes on to `finish` with a one-time code.
 */

import { clip, quote } from "../../base/diagnosis.ts";
import { DAY, SECOND } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import { authenticationOf } from "../../policy/step-up.ts";
import type { NameId } from "../../protocol/saml/claims.ts";
import { type Examination, examine, type Policy, type Signed } from "../../protocol/saml/examine.ts";
import { MAX_ENCODED_LENGTH } from "../../protocol/saml/message.ts";
import { assertedContexts, MAX_CLOCK_SKEW_SECONDS, usableUntil } from "../../protocol/saml/rules.ts";
import { signInFrom } from "../../state/directory/verified-sign-in.ts";
import { memberObject } from "../../state/objects/env.ts";
import type { Answer } from "../../state/objects/login.ts";
import { memberObjectName } from "../../state/sessions/lookup.ts";
import { requireIssuedSinceRestore } from "../../state/tenants/restored.ts";
import type { AppContext, RequestContext } from "../http/context.ts";
import { atHome } from "../http/own-routes.ts";
import { reportRefusal } from "../http/refuse.ts";
import { redirect, withCode, withCookies } from "../http/responses.ts";
import { returnUrl, stepUrl } from "../http/urls.ts";
import { destinationOf, findLogin, loginIdOf, retryingTo } from "./attempt.ts";
import { learnsNewSigner, MAX_NAME_ID_BYTES, policyOf, readForm, requireUsableNameId, samlResponseIn } from "./idp.ts";
import { answeredUnsolicited, sendToRestart } from "./restart.ts";
import { beginAttempt, unknownAttempt } from "./start.ts";
import { endTestSignIn } from "./test-sign-in.ts";

/** Every failure to decrypt is answered this long after it arrived, so that its timing says little about its kind. */
const DECRYPTION_FAILURE_DELAY = 250;

/** A test sign-in needs no app: its tenant may not have reached KV. */
export async function assertionConsumer(context: RequestContext): Promise<Response> {
  const form = await readForm(context.request, MAX_ENCODED_LENGTH);
  const signIn = atHome((home) => retryingTo(home, form.get("RelayState"), () => consume(home, form)));
  return (await endTestSignIn(context, form)) ?? signIn(context, {});
}

async function consume(context: AppContext, form: URLSearchParams): Promise<Response> {
  const now = Date.now();
  const { refusal, signed, policy } = await examineForm(context, form, now);
  const { env, app } = context;
  if (signed?.claims.nameId?.value) context.nameId = clip(signed.claims.nameId.value, MAX_NAME_ID_BYTES);
  if (refusal?.code === "decryption_failed") {
    await scheduler.wait(Math.max(0, now + DECRYPTION_FAILURE_DELAY - Date.now()));
  }
  if (!signed || (refusal && refusal.code !== "expired")) throw refusal;

  // The rules ensure an Issuer and a NameID, and report them before the time window.
  const nameId = signed.claims.nameId as NameId;
  const object = memberObjectName(app.idpTenant.key, policy.idpEntityId, nameId.value);
  const member = memberObject(env, object);
  const usedId = `assertion ${signed.claims.assertionId}`;
  const relayState = form.get("RelayState");
  if (refusal) {
    if (await member.hasUsed(usedId)) return refuseReplay(context, signed, relayState);
    throw refusal;
  }
  requireUsableNameId(nameId);
  requireIssuedSinceRestore(app.idpTenant, signed.claims.issueInstant);
  if (signed.inResponseTo === null && app.idpTenant.settings.unsolicited !== "accept") {
    return turnAwayUnsolicited(context, relayState);
  }

  const login = signed.inResponseTo === null ? null : findLogin(env, loginIdOf(signed.inResponseTo));
  if (signed.inResponseTo !== null && !login) return turnAwayUnasked(context, relayState);

  const signIn = signInFrom(app.idpTenant, signed, object, now);
  const { sessionIndex, issueInstant, authnInstant, authnContextClassRefs } = signed.claims;
  const authentication = authenticationOf(
    authnContextClassRefs[0] ?? null,
    assertedContexts(signed.claims),
    authnInstant,
  );
  const answer: Answer = { kind: "assertion", signIn, nameId, sessionIndex, authentication };
  // Remembered for as long as it could pass, and for as long as Back may post it again, up to a day.
  const keepUntil = Math.max(
    usableUntil(signed.claims, policy.acsUrl) + MAX_CLOCK_SKEW_SECONDS * SECOND,
    Math.min(signIn.sessionEnd, now + DAY),
  );
  const asserted = { sessionIndex, issuedAt: issueInstant, authenticatedAt: authnInstant };
  const [used, offered] = await Promise.all([
    member.use({ id: usedId, keepUntil }, asserted),
    // This only saves a round trip. If it fails, `answer` does the job.
    login?.offer(app.idpTenant.instance, answer).catch(() => null),
  ]);
  if (used === "logged_out") throw loggedOut(sessionIndex);
  if (!used) return refuseReplay(context, signed, relayState);
  if (!login) return acceptUnsolicited(context, answer, relayState);

  // Showing the code confirms the offer too, so nothing has to wait for this.
  if (offered) context.waitUntil(login.confirm(offered.code).catch(() => {}));
  const finishUrl = offered?.finishUrl ?? (await login.answer(app.idpTenant.instance, answer));
  if (!finishUrl) throw unknownAttempt();
  return redirect(finishUrl);
}

async function examineForm(
  context: AppContext,
  form: URLSearchParams,
  now: number,
): Promise<Examination & { policy: Policy }> {
  const run = async (): Promise<Examination & { policy: Policy }> => {
    const policy = await policyOf(context.config, context.app.idpTenant);
    return { ...(await examine(samlResponseIn(form), policy, now)), policy };
  };
  const first = await run();
  return (await learnsNewSigner(context, first.refusal)) ? run() : first;
}

/** Begins an attempt bound to the browser that posted, so that the way in is the same as for any other sign-in. */
async function acceptUnsolicited(context: AppContext, answer: Answer, relayState: string | null): Promise<Response> {
  const { instance } = context.app.idpTenant;
  // An IdP that leaves InResponseTo unsigned still returns our RelayState, which keeps the deep link.
  const { page, resume } = await destinationOf(context, relayState);
  const returnTo = resume ? stepUrl(context.app, "resume", { to: resume }) : page;
  const { login, cookie } = await beginAttempt(context, returnTo, page);
  const finishUrl = await login.answer(instance, answer);
  if (!finishUrl) throw unknownAttempt();
  return withCookies(redirect(finishUrl), [cookie]);
}

async function turnAwayUnsolicited(context: AppContext, relayState: string | null): Promise<Response> {
  if (findLogin(context.env, relayState)) throw answeredUnsolicited();
  if (context.app.idpTenant.settings.unsolicited === "restart") {
    return sendToRestart(context, await returnUrl(context, relayState));
  }
  throw new Refusal("unsolicited", {
    problem: 'The sign-in began at the IdP, and the setting unsolicited is "refuse".',
    expected: "a signed InResponseTo",
    received: "none",
    fix: 'Begin at the app or at the SSO URL, or set unsolicited to "restart" or "accept".',
  });
}

/**
 * Some IdPs' tiles make up an InResponseTo. That is never accepted, but where a sign-in may begin at the IdP, we begin
 * our own. If the response has our RelayState, it already is the answer to one of ours.
 */
async function turnAwayUnasked(context: AppContext, relayState: string | null): Promise<Response> {
  if (context.app.idpTenant.settings.unsolicited === "refuse" || findLogin(context.env, relayState))
    throw unknownAttempt();
  return sendToRestart(context, await returnUrl(context, relayState));
}

function loggedOut(sessionIndex: string | null): Refusal {
  return new Refusal("session_expired", {
    problem: "The IdP's LogoutRequest for this session came before the assertion did.",
    received: `the SessionIndex ${quote(sessionIndex)}`,
    fix: "Sign in again.",
  });
}

/** Back posts an assertion again. Only a GET shows us the session cookie, so `resume` decides what the person sees. */
async function refuseReplay(context: AppContext, { claims }: Signed, relayState: string | null): Promise<Response> {
  const refusal = new Refusal("replay", {
    problem: "The assertion has been used before.",
    expected: "a new assertion",
    received: `${quote(claims.assertionId)} again`,
    fix: "The browser's Back or Reload button does this, and it is harmless. From another address, it may have been stolen.",
  });
  const reference = await reportRefusal(context, refusal);
  const to = relayState && findLogin(context.env, relayState) ? relayState : await returnUrl(context, relayState);
  return withCode(redirect(stepUrl(context.app, "resume", { to, reference })), "replay");
}
