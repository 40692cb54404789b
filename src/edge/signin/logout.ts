/** Signing out: here, then at the IdP, or at the IdP's own request (SAML profiles 4.4). */

import { quote } from "../../base/diagnosis.ts";
import { MINUTE, SECOND } from "../../base/time.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import { homeOf, isHome } from "../../policy/apps.ts";
import { displayName } from "../../policy/record.ts";
import type { Incoming } from "../../protocol/saml/bindings.ts";
import {
  checkLogoutResponse,
  type LogoutRequest,
  readLogoutRequest,
  StaleLogoutRequest,
} from "../../protocol/saml/logout.ts";
import { MAX_ENCODED_LENGTH } from "../../protocol/saml/message.ts";
import { type LogoutStatus, logoutRequest, logoutResponse } from "../../protocol/saml/outgoing.ts";
import { MAX_CLOCK_SKEW_SECONDS } from "../../protocol/saml/rules.ts";
import { ignoresCase } from "../../state/directory/ids.ts";
import { memberObject, recordEvent, tenantObject } from "../../state/objects/env.ts";
import { memberObjectName } from "../../state/sessions/lookup.ts";
import { accountName, type LiveSession } from "../../state/sessions/session.ts";
import type { MemberSessions } from "../../state/sessions/store.ts";
import { addressOf, crossOrigin, isFramed, isShown, senderOf } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { clearSessionCookie, currentSession, readSessionRef } from "../http/cookies.ts";
import { refreshApp } from "../http/own-routes.ts";
import { signedOutPage, signOutPage, unconfirmedPage } from "../http/pages/notices.tsx";
import { reportRefusal } from "../http/refuse.ts";
import { redirect, withCode, withCookies } from "../http/responses.ts";
import { isOidcRequest, logoutUrl, OIDC_PATHS, referringPage, returnUrl, signInUrl, stepUrl } from "../http/urls.ts";
import { destinationOf, relayStateFor } from "./attempt.ts";
import { endAtClients, endBrowser } from "./ending.ts";
import { idpOf, learnsNewSigner, logoutHeader, policyOf, readForm, sendLogoutMessage } from "./idp.ts";
import { forcedSignInUrl, onwardFromIdp } from "./start.ts";

const MAX_LOGOUT_FORM_BYTES = 64 * 1024;
const LOGOUT_LIFETIME = 15 * MINUTE;

export async function askToSignOut(context: AppContext): Promise<Response> {
  const { app } = context;
  const back = await referringPage(context);
  // A cookie whose own session is over can still end this browser's others.
  if (!(await readSessionRef(context))) return withoutSession(context, back);
  const live = await currentSession(context);
  const name = live && accountName(live.member, app.idpTenant.settings);
  return signOutPage(displayName(app.idpTenant), name, logoutUrl(app), back);
}

/** The sessions here end first, so the person is signed out whatever the IdP then does. */
export async function signOut(context: AppContext): Promise<Response> {
  const { request, app } = context;
  const sender = await senderOf(context);
  if (sender !== "self" && sender !== "sibling") {
    throw crossOrigin(context, "A sign-out", "Link to the sign-out page instead.");
  }
  const form = await readForm(request, MAX_LOGOUT_FORM_BYTES);
  const ended = await endSessionsHere(context);

  const wanted = form.get("switch_to") ?? form.get("return_to");
  const back = await (wanted === null ? referringPage(context) : returnUrl(context, wanted)).catch(() => app.url);
  let response: Response;
  if (form.has("switch_to")) response = redirect(forcedSignInUrl(context, back));
  else if (!ended) response = withoutSession(context, back);
  else response = (mayGoToIdp(request) && (await tellIdp(context, ended, back))) || signedOut(context, false, back);
  return withCookies(response, [clearSessionCookie(context)]);
}

/** Ends all of this browser's sessions with the tenant, and returns the newest. */
export async function endSessionsHere(context: AppContext): Promise<LiveSession | null> {
  const ref = await readSessionRef(context);
  const ended = ref && (await endBrowser(context.env, context.app.idpTenant, ref));
  if (ended) await noteSignOut(context, "local", ended.member.memberId, ended.member.nameId.value, "signed out");
  return ended;
}

/** A browser says when a script or a frame has posted. Any other client is taken to follow where it is sent. */
function mayGoToIdp(request: Request): boolean {
  return !request.headers.has("Sec-Fetch-Dest") || (isShown(request) && !isFramed(request));
}

/** A browser that has no session at this app may still have one at the tenant's own. */
function withoutSession(context: AppContext, back: string): Response {
  return isHome(context.app)
    ? signedOut(context, false, back)
    : redirect(logoutUrl(homeOf(context.config, context.app)));
}

/** Sends the browser to the IdP with a LogoutRequest. Null when there is no IdP to tell. */
export async function tellIdp(
  context: AppContext,
  { session, member }: LiveSession,
  back: string,
): Promise<Response | null> {
  const { idp, revokedThrough } = context.app.idpTenant;
  // A revoked session may be from an earlier IdP, which this one must not hear of.
  if (!idp || session.serial <= revokedThrough) return null;
  const id = `_${await context.config.cookies.seal(String(Date.now()), requestIdContext(context))}`;
  const request = logoutRequest({ ...logoutHeader(context), id }, member.nameId, session.sessionIndex);
  const kept = idp.slo.redirect || idp.slo.post ? await relayStateFor(context, back, session.browser) : null;
  const response = await sendLogoutMessage(context, request, idp.slo, kept?.relayState ?? null);
  return response && withCookies(response, kept ? [kept.cookie] : []);
}

/** `T/saml/slo`, on either binding. */
export async function singleLogout(context: AppContext): Promise<Response> {
  const { request, url } = context;
  const incoming =
    request.method === "POST" ? { form: await readForm(request, MAX_ENCODED_LENGTH) } : { query: url.search.slice(1) };
  if (incoming.form) await refreshApp(context);
  const fields = incoming.form ?? url.searchParams;
  if (fields.has("SAMLRequest")) return obeyLogoutRequest(context, incoming, fields.get("RelayState"));
  if (fields.has("SAMLResponse")) return acknowledgeLogout(context, incoming, fields.get("RelayState"));
  throw new Refusal("malformed", { problem: "The single logout URL got neither a SAMLRequest nor a SAMLResponse." });
}

/** A LogoutResponse changes nothing here. It only decides what the last page says. */
async function acknowledgeLogout(
  context: AppContext,
  incoming: Incoming,
  relayState: string | null,
): Promise<Response> {
  const { request, app } = context;
  const refusal = await requireConfirmation(context, incoming).then(() => null, toRefusal);
  if (refusal) await reportRefusal(context, refusal);
  // Anyone can link here, and the page must not say "signed out" to someone who is not. A POST brings no cookie to tell by.
  let response: Response;
  if (await currentSession(context)) response = redirect(logoutUrl(app));
  else if (refusal && request.method === "POST") response = unconfirmedPage(displayName(app.idpTenant), logoutUrl(app));
  else {
    const back = await destinationOf(context, relayState);
    // A sign-out that an OpenID Connect client asked for ends at that client.
    if (isOidcRequest(app, "endSession", back.page)) response = onwardFromIdp(context, back.page);
    else if (back.resume && back.page === app.url + OIDC_PATHS.endSession) {
      response = redirect(stepUrl(app, "resume", { to: back.resume }));
    } else response = signedOut(context, !refusal, back.page, back.resume);
  }
  return refusal ? withCode(response, refusal.code) : response;
}

async function requireConfirmation(context: AppContext, incoming: Incoming): Promise<void> {
  const { config, app } = context;
  const { inResponseTo } = await checkLogoutResponse(incoming, await policyOf(config, app.idpTenant), Date.now());
  const sentAt = await config.cookies.open(inResponseTo?.slice(1) ?? "", requestIdContext(context));
  if (Date.now() - Number(sentAt) < LOGOUT_LIFETIME) return;
  throw new Refusal("unknown_request", {
    problem: "The LogoutResponse does not answer a sign-out that began here in the last 15 minutes.",
    received: `the InResponseTo ${quote(inResponseTo)}`,
  });
}

/** A LogoutRequest's ID is the sealed time of its sending, so its answer can be recognized with nothing stored. */
function requestIdContext({ app }: AppContext): string {
  return `logout ${app.idpTenant.instance}`;
}

/**
 * Single logout that begins at the IdP. An authentic request always gets a LogoutResponse, whose status says what came of
 * it (SAML profiles 4.4.3.4).
 */
async function obeyLogoutRequest(
  context: AppContext,
  incoming: Incoming,
  relayState: string | null,
): Promise<Response> {
  const { app } = context;
  const answer = (id: string, status: LogoutStatus): Promise<Response | null> =>
    sendLogoutMessage(
      context,
      logoutResponse(logoutHeader(context), id, status),
      idpOf(app.idpTenant).sloResponse,
      relayState,
    );
  const deny = async (id: string, refusal: Refusal): Promise<Response> => {
    const response = await answer(id, "denied");
    if (!response) throw refusal;
    await reportRefusal(context, refusal);
    return withCode(response, refusal.code);
  };

  let request: LogoutRequest;
  try {
    request = await readRequest(context, incoming);
  } catch (error) {
    if (error instanceof StaleLogoutRequest) return deny(error.requestId, toRefusal(error));
    throw error;
  }
  const result = await endSessionsOf(context, request);
  if (!result) {
    const diagnosis = { problem: "The LogoutRequest has been used before.", received: quote(request.id) };
    return deny(request.id, new Refusal("replay", diagnosis));
  }
  const { memberId, ended } = result;
  await noteSignOut(context, "idp", memberId, request.nameId, `was signed out of ${ended} session(s) by the IdP`);
  if (ended > 0) return (await answer(request.id, "success")) ?? signedOut(context, true);
  return (await answer(request.id, "unknown_principal")) ?? redirect(logoutUrl(app));
}

async function readRequest(context: AppContext, incoming: Incoming): Promise<LogoutRequest> {
  const read = async (): Promise<LogoutRequest> =>
    readLogoutRequest(incoming, await policyOf(context.config, context.app.idpTenant), Date.now());
  return read().catch(async (error: unknown) =>
    (await learnsNewSigner(context, error)) ? read() : Promise.reject(error),
  );
}

/** Null for a request that has been used before. */
async function endSessionsOf(
  { env, app: { idpTenant } }: AppContext,
  { id, nameId, sessionIndexes, issueInstant, usableUntil }: LogoutRequest,
): Promise<{ memberId?: string; ended: number } | null> {
  const { key, settings } = idpTenant;
  const issuer = idpOf(idpTenant).entityId;
  const otherCases = ignoresCase(settings) ? await tenantObject(env, key).members.objectsNamed(issuer, nameId) : [];
  const objects = [...new Set([memberObjectName(key, issuer, nameId), ...otherCases])];
  const message = { id: `logout ${id}`, keepUntil: usableUntil + MAX_CLOCK_SKEW_SECONDS * SECOND };
  const times = { issuedAt: issueInstant, usableUntil: usableUntil + settings.clockSkewSeconds * SECOND };
  const logOut = (object: string): ReturnType<MemberSessions["logOut"]> =>
    memberObject(env, object).logOut(message, sessionIndexes, times);
  // The NameID's own object comes first, so that a replay reaches none that the member has gained since.
  const first = await logOut(objects[0] as string);
  if (!first) return null;
  const results = [first, ...(await Promise.all(objects.slice(1).map(logOut)))];
  await endAtClients(env, idpTenant, { objects, sessionIndexes });
  return {
    memberId: results.find((result) => result?.memberId)?.memberId,
    ended: results.reduce((sum, result) => sum + (result?.ended ?? 0), 0),
  };
}

/** The page that ends a sign-out. "Sign in again" leads to `back`. */
export function signedOut(
  { config, app }: AppContext,
  idpConfirmed: boolean,
  back?: string,
  resume?: string,
): Response {
  return signedOutPage(displayName(app.idpTenant), signInUrl(config, app, back, { resume }), idpConfirmed);
}

function noteSignOut(
  context: AppContext,
  code: string,
  memberId: string | undefined,
  nameId: string,
  what: string,
): Promise<void> {
  const address = addressOf(context.request) ?? undefined;
  return recordEvent(context.env, context.app.idpTenant, {
    type: "sign_out",
    actor:
      code === "idp"
        ? { type: "idp", id: idpOf(context.app.idpTenant).entityId }
        : { type: "member", id: memberId ?? null },
    code,
    message: `${quote(nameId)} ${what}.`,
    memberId,
    nameId,
    address,
  });
}
