/** Single logout, in both directions (SAML profiles 4.4). */

import { randomHex } from "../base/bytes.ts";
import { quote } from "../base/diagnosis.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import { addressOf } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { signedOutPage, unconfirmedPage } from "../http/pages/notices.tsx";
import { reportRefusal } from "../http/refuse.ts";
import { redirect, withCode } from "../http/responses.ts";
import { currentSession } from "../http/session-cookie.ts";
import { logoutUrl, signInUrl } from "../http/urls.ts";
import { tenantObject } from "../objects/env.ts";
import { recordEvent } from "../objects/events.ts";
import { Refusal, toRefusal } from "../platform/refusal.ts";
import { retrying } from "../platform/retry.ts";
import { deliver, type Endpoints, type Incoming } from "../saml/bindings.ts";
import { checkLogoutResponse, type LogoutRequest, readLogoutRequest, StaleLogoutRequest } from "../saml/logout.ts";
import type { LogoutStatus } from "../saml/requests.ts";
import { type Header, logoutRequest, logoutResponse, type Outgoing } from "../saml/requests.ts";
import { forgetSessions, memberObjectName } from "../sessions/lookup.ts";
import type { LiveSession } from "../sessions/session.ts";
import type { SessionStore } from "../sessions/store.ts";
import { entityIdOf } from "../tenants/address.ts";
import { keysOf } from "../tenants/keys.ts";
import { displayName, MAX_CLOCK_SKEW_SECONDS } from "../tenants/record.ts";
import { destinationOf, relayStateFor } from "./destination.ts";
import { idpOf, policyOf, readForm, send } from "./idp.ts";
import { learnsNewSigner } from "./rollover.ts";

const LOGOUT_LIFETIME = 15 * MINUTE;

/** "Sign in again" leads to `back`. */
export function signedOut({ config, app }: AppContext, idpConfirmed: boolean, back?: string): Response {
  return signedOutPage(displayName(app.idpTenant), signInUrl(config, app, back), idpConfirmed);
}

export async function tellIdp(context: AppContext, { session, person }: LiveSession, back: string): Promise<Response> {
  const { idp, revokedThrough } = context.app.idpTenant;
  // A revoked session may be from an earlier IdP, which this one must not hear of.
  if (!idp || session.serial <= revokedThrough) return signedOut(context, false, back);
  const id = `_${await context.config.cookies.seal(String(Date.now()), requestIdContext(context))}`;
  const request = logoutRequest({ ...header(context), id }, person.nameId, session.sessionIndex);
  const relayState = idp.slo.redirect || idp.slo.post ? await relayStateFor(context, back) : null;
  return (await sendSigned(context, request, idp.slo, relayState)) ?? signedOut(context, false, back);
}

/** `T/saml/slo`, on either binding. */
export async function singleLogout(context: AppContext): Promise<Response> {
  const { request, url } = context;
  const incoming = request.method === "POST" ? { form: await readForm(request) } : { query: url.search.slice(1) };
  const fields = incoming.form ?? url.searchParams;
  if (fields.has("SAMLRequest")) return obeyLogoutRequest(context, incoming, fields.get("RelayState"));
  if (fields.has("SAMLResponse")) return acknowledgeLogout(context, incoming, fields.get("RelayState"));
  throw new Refusal("malformed", { problem: "The single logout URL got neither a SAMLRequest nor a SAMLResponse." });
}

/** An authentic request always gets a LogoutResponse, whose status says what came of it (SAML profiles 4.4.3.4). */
async function obeyLogoutRequest(
  context: AppContext,
  incoming: Incoming,
  relayState: string | null,
): Promise<Response> {
  const { app } = context;
  const answer = (id: string, status: LogoutStatus): Promise<Response | null> =>
    sendSigned(context, logoutResponse(header(context), id, status), idpOf(app.idpTenant).sloResponse, relayState);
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
  const otherCases = settings.nameId?.ignoreCase
    ? await retrying(() => tenantObject(env, key).objectsNamed(issuer, nameId))
    : [];
  const objects = [...new Set([await memberObjectName(key, issuer, nameId), ...otherCases])];
  const message = { id: `logout ${id}`, keepUntil: usableUntil + MAX_CLOCK_SKEW_SECONDS * SECOND };
  const times = { issuedAt: issueInstant, usableUntil: usableUntil + settings.clockSkewSeconds * SECOND };
  const logOut = async (object: string): ReturnType<SessionStore["logOut"]> => {
    const result = await env.MEMBER.getByName(object).logOut(message, sessionIndexes, times);
    forgetSessions(object);
    return result;
  };
  // The NameID's own object comes first, so that a replay reaches none that the member has gained since.
  const first = await logOut(objects[0] as string);
  if (!first) return null;
  const results = [first, ...(await Promise.all(objects.slice(1).map(logOut)))];
  return {
    memberId: results.find((result) => result?.memberId)?.memberId,
    ended: results.reduce((sum, result) => sum + (result?.ended ?? 0), 0),
  };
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
  else response = signedOut(context, !refusal, await destinationOf(context, relayState));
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

export function noteSignOut(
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
