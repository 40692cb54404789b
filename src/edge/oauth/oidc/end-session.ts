/** The end-session endpoint (OpenID Connect RP-Initiated Logout). It is the tenant's own sign-out, with a way back. */

import { displayName } from "../../../policy/record.ts";
import { CREDENTIAL_LIMITS } from "../../../protocol/oauth/clients.ts";
import { ID_TOKEN_HINT_LENGTH } from "../../../protocol/oauth/oidc.ts";
import {
  MAX_STATE_LENGTH,
  MAX_URI_LENGTH,
  readParameters,
  withParameters,
} from "../../../protocol/oauth/parameters.ts";
import type { IdTokenHint } from "../../../state/clients/signing.ts";
import { tenantObject } from "../../../state/objects/env.ts";
import { accountName } from "../../../state/sessions/session.ts";
import { isBrowser, isNavigation, limit, senderOf } from "../../http/client.ts";
import type { AppContext } from "../../http/context.ts";
import { clearSessionCookie, currentSession, readSessionRef } from "../../http/cookies.ts";
import { signOutPage } from "../../http/pages/notices.tsx";
import { redirect, withCookies } from "../../http/responses.ts";
import { logoutUrl, OIDC_PATHS } from "../../http/urls.ts";
import { endSessionsHere, signedOut, tellIdp } from "../../signin/logout.ts";
import { asGet, queryOf } from "../endpoint.ts";
import { requireClient, requireRegistered } from "./authorizations.ts";
import { formWithShortHint, readHint, urlWithShortHint } from "./hints.ts";

const LIMITS = {
  id_token_hint: ID_TOKEN_HINT_LENGTH,
  client_id: CREDENTIAL_LIMITS.client_id,
  post_logout_redirect_uri: MAX_URI_LENGTH,
  state: MAX_STATE_LENGTH,
};

/** The field by which our own page's form is told from a client's. */
const CONFIRMED = "samlgate_confirmed";

interface LogoutRequest {
  /** The session that the client's ID token was about, and the short form of that token. */
  hint?: IdTokenHint & { short: string };
  /** Where the client wants the browser afterwards, with its `state`. */
  returnTo?: string;
  /** The same request without its ID token, which the way back from the IdP does not need. */
  fields: Record<string, string>;
}

export async function endSession(context: AppContext): Promise<Response> {
  const { request, env, app } = context;
  const here = app.url + OIDC_PATHS.endSession;
  // Someone whose app has sent a faulty request can still sign out.
  context.retryUrl = logoutUrl(app);
  await limit(env.SIGN_IN_LIMIT, "oidc logout", request);
  if (request.method === "POST") {
    const form = await formWithShortHint(context);
    const isConfirmed = form.has(CONFIRMED) && (await senderOf(context)) === "self";
    return isConfirmed ? signOut(context, await read(context, form)) : asGet(here, form);
  }

  const wanted = await read(context, queryOf(await urlWithShortHint(context)));
  const ref = await readSessionRef(context);
  // A frame or an image may have been sent without our cookie, and must not be told that nobody is signed in.
  const isPageLoad = !isBrowser(request) || isNavigation(request);
  if (isPageLoad && !ref) {
    await endLapsed(context, wanted);
    return leave(context, wanted);
  }
  // Section 2: anyone can link here, so the person is asked unless the ID token is about this very session.
  if (isPageLoad && wanted.hint?.sid === ref?.id) return signOut(context, wanted);
  const live = await currentSession(context);
  const name = live && accountName(live.member, app.tenant.settings);
  const fields = { ...wanted.fields, ...(wanted.hint && { id_token_hint: wanted.hint.short }), [CONFIRMED]: "true" };
  return signOutPage(displayName(app.tenant), name, here, app.url, fields);
}

/** Sections 2 and 3. When nothing names the client, no URI can be checked, and the sign-out ends on our own page. */
async function read(context: AppContext, given: URLSearchParams): Promise<LogoutRequest> {
  const {
    id_token_hint: short,
    client_id: named,
    post_logout_redirect_uri: uri,
    state,
  } = readParameters(given, LIMITS);
  const hint = short ? { ...(await readHint(context, short, named)), short } : undefined;
  const id = named ?? hint?.aud;
  const client = id === undefined ? undefined : requireClient(context, id);
  if (!client || !uri) return { hint, fields: {} };
  return {
    hint,
    returnTo: withParameters(requireRegistered(client, "postLogoutRedirectUris", uri), { state }),
    fields: { client_id: client.id, post_logout_redirect_uri: uri, ...(state && { state }) },
  };
}

/** If the IdP has single logout, the browser goes there, and its answer leads here again with no session. */
async function signOut(context: AppContext, wanted: LogoutRequest): Promise<Response> {
  const { app } = context;
  const ended = await endSessionsHere(context);
  if (wanted.hint?.sid !== ended?.session.id) await endLapsed(context, wanted);
  const back = wanted.returnTo ? withParameters(app.url + OIDC_PATHS.endSession, wanted.fields) : app.url;
  const toIdp = ended && (await tellIdp(context, ended, back));
  return withCookies(toIdp ?? leave(context, wanted), [clearSessionCookie(context)]);
}

/** A client's own session can outlast ours, and so the hint may be about one that this browser has no cookie for. */
async function endLapsed({ env, app }: AppContext, { hint }: LogoutRequest): Promise<void> {
  if (!hint) return;
  await tenantObject(env, app.tenant.key).clients.endLapsedSessions({ sid: hint.sid, memberId: hint.sub });
}

function leave(context: AppContext, { returnTo }: LogoutRequest): Response {
  return returnTo ? redirect(returnTo) : signedOut(context, false);
}
