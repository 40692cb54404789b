/** Single logout that begins at the IdP (SAML profiles 4.4). */

import { quote } from "../../base/diagnosis.ts";
import { SECOND } from "../../base/time.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import type { Incoming } from "../../protocol/saml/bindings.ts";
import { type LogoutRequest, readLogoutRequest, StaleLogoutRequest } from "../../protocol/saml/logout.ts";
import { type LogoutStatus, logoutResponse } from "../../protocol/saml/outgoing.ts";
import { MAX_CLOCK_SKEW_SECONDS } from "../../protocol/saml/rules.ts";
import { memberObject, tenantObject } from "../../state/objects/env.ts";
import { memberObjectName } from "../../state/sessions/lookup.ts";
import type { SessionStore } from "../../state/sessions/store.ts";
import type { AppContext } from "../http/context.ts";
import { reportRefusal } from "../http/refuse.ts";
import { redirect, withCode } from "../http/responses.ts";
import { logoutUrl } from "../http/urls.ts";
import { endAtClients } from "./ending.ts";
import { idpOf, logoutHeader, policyOf, sendLogoutMessage } from "./idp.ts";
import { learnsNewSigner } from "./rollover.ts";
import { noteSignOut, signedOut } from "./signed-out.ts";

/** An authentic request always gets a LogoutResponse, whose status says what came of it (SAML profiles 4.4.3.4). */
export async function obeyLogoutRequest(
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
  const otherCases = settings.nameId?.ignoreCase
    ? await tenantObject(env, key).members.objectsNamed(issuer, nameId)
    : [];
  const objects = [...new Set([memberObjectName(key, issuer, nameId), ...otherCases])];
  const message = { id: `logout ${id}`, keepUntil: usableUntil + MAX_CLOCK_SKEW_SECONDS * SECOND };
  const times = { issuedAt: issueInstant, usableUntil: usableUntil + settings.clockSkewSeconds * SECOND };
  const logOut = async (object: string): ReturnType<SessionStore["logOut"]> => {
    const result = await memberObject(env, object).logOut(message, sessionIndexes, times);
    return result;
  };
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
