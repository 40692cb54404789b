/** Signing out, and single logout in both directions. */
import { randomHex } from "../base/bytes.ts";
import { quote } from "../base/diagnosis.ts";
import { SECOND } from "../base/time.ts";
import { addressOf } from "../http/client.ts";
import type { SiteVisit } from "../http/context.ts";
import { signedOutPage, signOutPage } from "../http/pages/notices.tsx";
import { reportRefusal } from "../http/refuse.ts";
import { redirect, withCode, withCookies } from "../http/responses.ts";
import { crossOrigin, senderOf } from "../http/sender.ts";
import { clearSessionCookie, currentSession, readTicket } from "../http/session-cookie.ts";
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

export async function askToSignOut(visit: SiteVisit): Promise<Response> {
  const { site } = visit;
  // A cookie whose own session is over can still end this browser's others.
  if (!(await readTicket(visit))) return withoutSession(visit);
  const live = await currentSession(visit);
  const name = live && accountName(live.person, site.realm.settings);
  return signOutPage(displayName(site.realm), name, logoutUrl(site), site.url);
}

/** The sessions here end first, so the person is signed out whatever the IdP then does. */
export async function signOut(visit: SiteVisit): Promise<Response> {
  const { request, env, site } = visit;
  const sender = await senderOf(visit);
  if (sender !== "self" && sender !== "sibling") {
    throw crossOrigin(visit, "A sign-out", "Link to the sign-out page instead.");
  }
  const switchTo = (await readForm(request, MAX_LOGOUT_FORM_BYTES)).get("switch_to");
  const ticket = await readTicket(visit);
  const ended = ticket && (await endBrowser(env, site.realm, ticket));
  if (ended) await noteSignOut(visit, "local", ended.person.memberId, ended.person.nameId.value, "signed out");

  let response: Response;
  if (switchTo !== null) response = redirect(forcedSignInUrl(visit, await returnUrl(visit, switchTo)));
  else response = ended ? await tellIdp(visit, ended) : withoutSession(visit);
  return withCookies(response, [clearSessionCookie(visit)]);
}

/** A browser that has no session at this site may still have one at the tenant's own. */
function withoutSession(visit: SiteVisit): Response {
  return isHome(visit.site) ? signedOut(visit, false) : redirect(logoutUrl(homeOf(visit.config, visit.site)));
}

function signedOut({ config, site }: SiteVisit, idpConfirmed: boolean): Response {
  return signedOutPage(displayName(site.realm), signInUrl(config, site), idpConfirmed);
}

async function tellIdp(visit: SiteVisit, { session, person }: LiveSession): Promise<Response> {
  const { idp, revokedThrough } = visit.site.realm;
  // A revoked session may be from an earlier IdP, which this one must not hear of.
  if (!idp || session.serial <= revokedThrough) return signedOut(visit, false);
  const request = logoutRequest(header(visit), person.nameId, session.sessionIndex);
  return (await sendSigned(visit, request, idp.slo, null)) ?? signedOut(visit, false);
}

/** `T/saml/slo`, on either binding. */
export async function singleLogout(visit: SiteVisit): Promise<Response> {
  const { request, url } = visit;
  const incoming = request.method === "POST" ? { form: await readForm(request) } : { query: url.search.slice(1) };
  const fields = incoming.form ?? url.searchParams;
  if (fields.has("SAMLRequest")) return obeyLogoutRequest(visit, incoming, fields.get("RelayState"));
  if (fields.has("SAMLResponse")) return acknowledgeLogout(visit, incoming);
  throw new Refusal("malformed", { problem: "The single logout URL got neither a SAMLRequest nor a SAMLResponse." });
}

async function obeyLogoutRequest(visit: SiteVisit, incoming: Incoming, relayState: string | null): Promise<Response> {
  const { env, config, site } = visit;
  const idp = idpOf(site.realm);
  const request = await readLogoutRequest(incoming, await policyOf(config, site.realm), Date.now());
  const object = await memberObjectName(site.realm.key, idp.entityId, request.nameId);
  const message = { id: `logout ${request.id}`, keepUntil: request.usableUntil + MAX_CLOCK_SKEW_SECONDS * SECOND };
  const result = await env.MEMBER.getByName(object).logOut(message, request.sessionIndexes);
  if (!result) {
    throw new Refusal("replay", { problem: "The LogoutRequest has been used before.", received: quote(request.id) });
  }
  forgetSessions(object);
  await noteSignOut(
    visit,
    "idp",
    result.memberId,
    request.nameId,
    `was signed out of ${result.ended} session(s) by the IdP`,
  );
  const response = logoutResponse(header(visit), request.id);
  return (await sendSigned(visit, response, idp.sloResponse, relayState)) ?? signedOut(visit, true);
}

/** A LogoutResponse changes nothing here. It only decides what the last page says. */
async function acknowledgeLogout(visit: SiteVisit, incoming: Incoming): Promise<Response> {
  const { config, site } = visit;
  const refusal = await checkLogoutResponse(incoming, await policyOf(config, site.realm), Date.now()).then(
    () => null,
    toRefusal,
  );
  if (refusal) await reportRefusal(visit, refusal);
  // Anyone can link here. The page must not say "signed out" to someone who is not.
  const response = (await currentSession(visit)) ? redirect(logoutUrl(site)) : signedOut(visit, !refusal);
  return refusal ? withCode(response, refusal.code) : response;
}

function header({ config, site }: SiteVisit): Header {
  return { id: `_${randomHex(20)}`, issuer: entityIdOf(config, site.realm), now: Date.now() };
}

/** Null when the IdP has no such endpoint. Logout messages are always signed (SAML profiles 4.4.4). */
async function sendSigned(
  { config, site }: SiteVisit,
  message: Outgoing,
  to: Endpoints,
  relayState: string | null,
): Promise<Response | null> {
  const delivery = await deliver(message, to, relayState, await keysOf(config, site.realm).samlSigner());
  return delivery && send(delivery);
}

function noteSignOut(
  visit: SiteVisit,
  code: string,
  memberId: string | undefined,
  nameId: string,
  what: string,
): Promise<void> {
  const address = addressOf(visit.request) ?? undefined;
  return recordEvent(visit.env, visit.site.realm, {
    type: "sign_out",
    code,
    message: `${quote(nameId)} ${what}.`,
    memberId,
    nameId,
    address,
  });
}
