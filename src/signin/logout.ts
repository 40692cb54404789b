/** Signing out, and single logout in both directions. */
import { randomHex } from "../base/bytes.ts";
import { quote } from "../base/diagnosis.ts";
import { SECOND } from "../base/time.ts";
import { addressOf } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { signedOutPage, signOutPage } from "../http/pages/notices.tsx";
import { reportRefusal } from "../http/refuse.ts";
import { redirect, withCode, withCookies } from "../http/responses.ts";
import { crossOrigin, senderOf } from "../http/sender.ts";
import { clearSessionCookie, currentSession, readSessionRef } from "../http/session-cookie.ts";
import { logoutUrl, returnUrl, signInUrl } from "../http/urls.ts";
import { recordEvent } from "../objects/events.ts";
import { Refusal, toRefusal } from "../platform/refusal.ts";
import { deliver, type Endpoints, type Incoming } from "../saml/bindings.ts";
import { checkLogoutResponse, readLogoutRequest } from "../saml/logout.ts";
import { type Header, logoutRequest, logoutResponse, type Outgoing } from "../saml/requests.ts";
import { endBrowser } from "../sessions/browsers.ts";
import { forgetSessions, memberObjectName } from "../sessions/lookup.ts";
import type { LiveSession } from "../sessions/session.ts";
import { accountName } from "../sessions/views.ts";
import { entityIdOf } from "../tenants/address.ts";
import { homeOf, isHome } from "../tenants/apps.ts";
import { keysOf } from "../tenants/keys.ts";
import { displayName, MAX_CLOCK_SKEW_SECONDS } from "../tenants/record.ts";
import { idpOf, policyOf, readForm, send } from "./idp.ts";
import { forcedSignInUrl } from "./start.ts";

const MAX_LOGOUT_FORM_BYTES = 64 * 1024;

export async function askToSignOut(context: AppContext): Promise<Response> {
  const { app } = context;
  // A cookie whose own session is over can still end this browser's others.
  if (!(await readSessionRef(context))) return withoutSession(context);
  const live = await currentSession(context);
  const name = live && accountName(live.person, app.idpTenant.settings);
  return signOutPage(displayName(app.idpTenant), name, logoutUrl(app), app.url);
}

/** The sessions here end first, so the person is signed out whatever the IdP then does. */
export async function signOut(context: AppContext): Promise<Response> {
  const { request, env, app } = context;
  const sender = await senderOf(context);
  if (sender !== "self" && sender !== "sibling") {
    throw crossOrigin(context, "A sign-out", "Link to the sign-out page instead.");
  }
  const switchTo = (await readForm(request, MAX_LOGOUT_FORM_BYTES)).get("switch_to");
  const ref = await readSessionRef(context);
  const ended = ref && (await endBrowser(env, app.idpTenant, ref));
  if (ended) await noteSignOut(context, "local", ended.person.memberId, ended.person.nameId.value, "signed out");

  let response: Response;
  if (switchTo !== null) response = redirect(forcedSignInUrl(context, await returnUrl(context, switchTo)));
  else response = ended ? await tellIdp(context, ended) : withoutSession(context);
  return withCookies(response, [clearSessionCookie(context)]);
}

/** A browser that has no session at this app may still have one at the tenant's own. */
function withoutSession(context: AppContext): Response {
  return isHome(context.app) ? signedOut(context, false) : redirect(logoutUrl(homeOf(context.config, context.app)));
}

function signedOut({ config, app }: AppContext, idpConfirmed: boolean): Response {
  return signedOutPage(displayName(app.idpTenant), signInUrl(config, app), idpConfirmed);
}

async function tellIdp(context: AppContext, { session, person }: LiveSession): Promise<Response> {
  const { idp, revokedThrough } = context.app.idpTenant;
  // A revoked session may be from an earlier IdP, which this one must not hear of.
  if (!idp || session.serial <= revokedThrough) return signedOut(context, false);
  const request = logoutRequest(header(context), person.nameId, session.sessionIndex);
  return (await sendSigned(context, request, idp.slo, null)) ?? signedOut(context, false);
}

/** `T/saml/slo`, on either binding. */
export async function singleLogout(context: AppContext): Promise<Response> {
  const { request, url } = context;
  const incoming = request.method === "POST" ? { form: await readForm(request) } : { query: url.search.slice(1) };
  const fields = incoming.form ?? url.searchParams;
  if (fields.has("SAMLRequest")) return obeyLogoutRequest(context, incoming, fields.get("RelayState"));
  if (fields.has("SAMLResponse")) return acknowledgeLogout(context, incoming);
  throw new Refusal("malformed", { problem: "The single logout URL got neither a SAMLRequest nor a SAMLResponse." });
}

async function obeyLogoutRequest(
  context: AppContext,
  incoming: Incoming,
  relayState: string | null,
): Promise<Response> {
  const { env, config, app } = context;
  const idp = idpOf(app.idpTenant);
  const request = await readLogoutRequest(incoming, await policyOf(config, app.idpTenant), Date.now());
  const object = await memberObjectName(app.idpTenant.key, idp.entityId, request.nameId);
  const message = { id: `logout ${request.id}`, keepUntil: request.usableUntil + MAX_CLOCK_SKEW_SECONDS * SECOND };
  const result = await env.MEMBER.getByName(object).logOut(message, request.sessionIndexes);
  if (!result) {
    throw new Refusal("replay", { problem: "The LogoutRequest has been used before.", received: quote(request.id) });
  }
  forgetSessions(object);
  await noteSignOut(
    context,
    "idp",
    result.memberId,
    request.nameId,
    `was signed out of ${result.ended} session(s) by the IdP`,
  );
  const response = logoutResponse(header(context), request.id);
  return (await sendSigned(context, response, idp.sloResponse, relayState)) ?? signedOut(context, true);
}

/** A LogoutResponse changes nothing here. It only decides what the last page says. */
async function acknowledgeLogout(context: AppContext, incoming: Incoming): Promise<Response> {
  const { config, app } = context;
  const refusal = await checkLogoutResponse(incoming, await policyOf(config, app.idpTenant), Date.now()).then(
    () => null,
    toRefusal,
  );
  if (refusal) await reportRefusal(context, refusal);
  // Anyone can link here. The page must not say "signed out" to someone who is not.
  const response = (await currentSession(context)) ? redirect(logoutUrl(app)) : signedOut(context, !refusal);
  return refusal ? withCode(response, refusal.code) : response;
}

function header({ config, app }: AppContext): Header {
  return { id: `_${randomHex(20)}`, issuer: entityIdOf(config, app.idpTenant), now: Date.now() };
}

/** Null when the IdP has no such endpoint. Logout messages are always signed (SAML profiles 4.4.4). */
async function sendSigned(
  { config, app }: AppContext,
  message: Outgoing,
  to: Endpoints,
  relayState: string | null,
): Promise<Response | null> {
  const delivery = await deliver(message, to, relayState, await keysOf(config, app.idpTenant).samlSigner());
  return delivery && send(delivery);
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
