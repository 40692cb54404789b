/** The authorization endpoint (OpenID Connect Core, section 3.1.2). */
import { randomHex } from "../../../base/bytes.ts";
import { iso } from "../../../base/time.ts";
import { Refusal } from "../../../platform/refusal.ts";
import { CREDENTIAL_LIMITS } from "../../../protocol/oauth/client-credentials.ts";
import { OAuthError } from "../../../protocol/oauth/errors.ts";
import {
  type AuthenticationRequest,
  meetsMaxAge,
  readAuthenticationRequest,
} from "../../../protocol/oauth/oidc-request.ts";
import { MAX_URI_LENGTH, required } from "../../../protocol/oauth/parameters.ts";
import type { LiveSession } from "../../../state/sessions/session.ts";
import { missedAuthnContext } from "../../../state/sessions/step-up.ts";
import { accountName } from "../../../state/sessions/views.ts";
import { clientAddedAt } from "../../../state/tenants/added-apps.ts";
import { issuerOf } from "../../../state/tenants/address.ts";
import { explainDenial, isAllowed } from "../../../state/tenants/allow.ts";
import { clientUrl, type OidcClient } from "../../../state/tenants/record.ts";
import { limit } from "../../http/client.ts";
import type { AppContext } from "../../http/context.ts";
import { refusalResponse, refuse, reportRefusal } from "../../http/refuse.ts";
import { readSessionRef } from "../../http/session-cookie.ts";
import { logoutUrl, OIDC_PATHS } from "../../http/urls.ts";
import { startSignIn } from "../../signin/start.ts";
import { type AuthorizationServer, answerAuthorization, type ReturnAddress, sendCode } from "../code-flow.ts";
import { asGet, queryOf } from "../endpoint.ts";
import { requireClient, requireRegistered } from "./clients.ts";
import { type Authorization, holderOf, sessionNow } from "./grants.ts";
import { formWithShortHint, readHint, urlWithShortHint } from "./hints.ts";
import { authenticatedAt } from "./person.ts";
import { isAfresh, readNote, requestUrl, requestUrlWithNote } from "./reauthentication.ts";

export async function authorize(context: AppContext): Promise<Response> {
  const { request, env, config, app } = context;
  if (request.method === "POST") return asGet(app.url + OIDC_PATHS.authorize, await formWithShortHint(context));
  context.url = await urlWithShortHint(context);
  const query = queryOf(context.url);
  context.retryUrl = requestUrl(context);
  const server: AuthorizationServer<OidcClient> = {
    issuer: issuerOf(config, app.tenant),
    limits: { client_id: CREDENTIAL_LIMITS.client_id, redirect_uri: MAX_URI_LENGTH },
    requireClient: (id) => requireClient(context, id),
    requireRedirect: (client, uri) => requireRegistered(client, "redirectUris", required(uri, "redirect_uri")),
  };
  return answerAuthorization(context, server, query, async (client, to) => {
    await limit(env.SIGN_IN_LIMIT, "oidc authorize", request);
    return answer(context, client, readAuthenticationRequest(query), to);
  });
}

async function answer(
  context: AppContext,
  client: OidcClient,
  wanted: AuthenticationRequest,
  to: ReturnAddress,
): Promise<Response> {
  const expected = wanted.idTokenHint && (await readHint(context, wanted.idTokenHint, client.id)).sub;
  const ref = await readSessionRef(context);
  const live = ref && (await sessionNow(context, ref));
  if (!ref || !live) return signIn(context, wanted, null, "Nobody is signed in.");
  const { session, member } = live;
  context.nameId = member.nameId.value;

  const asked = await readNote(context);
  const hasReturned = asked !== null && asked.sid !== session.id;
  if (expected && expected !== member.memberId) {
    const problem = "Someone else is signed in than id_token_hint names.";
    if (!hasReturned) return signIn(context, wanted, live, problem);
    throw new OAuthError("login_required", { problem, fix: "Sign out of the app, and then sign in to it again." });
  }
  const missed = missedAuthnContext(context.app, session);
  if (missed) {
    if (hasReturned || wanted.silent) throw new OAuthError("login_required", missed);
    return signIn(context, wanted, live, missed.problem);
  }
  if (!meetsMaxAge(wanted, authenticatedAt(session), Date.now())) {
    if (!hasReturned) return signIn(context, wanted, live, "The person authenticated too long ago.");
    if (!isAfresh(context, session, asked)) throw notAfresh(live);
  }
  if (!isAllowed(client.allow, member.profile)) return deny(context, client, wanted, live);

  const { scopes, nonce, challenge } = wanted;
  const grant = {
    id: randomHex(16),
    client: client.id,
    clientAddedAt: clientAddedAt(context.app.tenant, client),
    memberId: member.memberId,
    session: { object: ref.object, id: ref.id },
    scopes,
    expiresAt: session.expiresAt,
  };
  return sendCode<Authorization>(context.env, holderOf(context, client.id), to, { grant, nonce, challenge });
}

/** Section 3.1.2.3. With no session and a `max_age`, the IdP's own session may be recent enough, so that is tried first. */
async function signIn(
  context: AppContext,
  { silent, maxAge, loginHint }: AuthenticationRequest,
  unfit: LiveSession | null,
  problem: string,
): Promise<Response> {
  if (silent) throw new OAuthError("login_required", { problem, fix: "Have the client ask without prompt=none." });
  const force = unfit !== null || maxAge === 0;
  const returnTo = force ? await requestUrlWithNote(context, unfit?.session) : requestUrl(context);
  return startSignIn(context, returnTo, { force, loginHint }).catch((error) => refuse(context, error));
}

function notAfresh({ session: { authentication } }: LiveSession): OAuthError {
  return new OAuthError("login_required", {
    problem: "The identity provider was asked to authenticate the person afresh, and did not.",
    received: authentication?.instant ? `the AuthnInstant ${iso(authentication.instant)}` : "no AuthnInstant",
    fix: "Have the IdP honour ForceAuthn, or have the client send neither prompt=login nor max_age.",
  });
}

/** Our own page can offer another account, and names whom to ask. Most apps would show only "access_denied". */
async function deny(
  context: AppContext,
  client: OidcClient,
  { silent }: AuthenticationRequest,
  { member }: LiveSession,
): Promise<Response> {
  const { app } = context;
  const problem = `The person matches none of the allow rules of the client ${client.id}.`;
  const diagnosis = { ...explainDenial(client.allow, member.profile), problem };
  const refusal = new Refusal(silent ? "access_denied" : "forbidden", diagnosis, { memberId: member.memberId });
  if (silent) throw refusal;
  const returnTo = requestUrl(context);
  const account = { name: accountName(member, app.tenant.settings), logoutUrl: logoutUrl(app), returnTo };
  // A repeating refusal is reported once for each app, and each client is an app of its own.
  const reference = await reportRefusal({ ...context, app: { ...app, url: clientUrl(client) } }, refusal);
  return refusalResponse(context, refusal, reference, { returnTo, account });
}
