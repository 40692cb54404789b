/** Single logout that begins here, and the endpoint that takes the IdP's logout messages (SAML profiles 4.4). */

import { quote } from "../../base/diagnosis.ts";
import { MINUTE } from "../../base/time.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import type { Incoming } from "../../protocol/saml/bindings.ts";
import { checkLogoutResponse } from "../../protocol/saml/logout.ts";
import { MAX_ENCODED_LENGTH } from "../../protocol/saml/message.ts";
import { logoutRequest } from "../../protocol/saml/outgoing.ts";
import type { LiveSession } from "../../state/sessions/session.ts";
import { displayName } from "../../state/tenants/record.ts";
import { refreshApp } from "../http/body.ts";
import type { AppContext } from "../http/context.ts";
import { signedOutPage, unconfirmedPage } from "../http/pages/notices.tsx";
import { reportRefusal } from "../http/refuse.ts";
import { redirect, withCode, withCookies } from "../http/responses.ts";
import { currentSession } from "../http/session-cookie.ts";
import { isOidcRequest, logoutUrl, OIDC_PATHS, stepUrl } from "../http/urls.ts";
import { destinationOf, relayStateFor, signInAgainUrl } from "./destination.ts";
import { logoutHeader, policyOf, readForm, sendLogoutMessage } from "./idp.ts";
import { obeyLogoutRequest } from "./idp-logout.ts";
import { onwardFromIdp } from "./onward.ts";

const LOGOUT_LIFETIME = 15 * MINUTE;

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
    } else response = signedOutPage(displayName(app.idpTenant), signInAgainUrl(context, back), !refusal);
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
