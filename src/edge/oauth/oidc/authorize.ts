/** The authorization endpoint (OpenID Connect Core, section 3.1.2). */

import { randomHex } from "../../../base/bytes.ts";
import type { Diagnosis } from "../../../base/diagnosis.ts";
import { sha256Hex } from "../../../base/hash.ts";
import { iso, SECOND } from "../../../base/time.ts";
import { Refusal } from "../../../platform/refusal.ts";
import { callerOf, evaluate } from "../../../policy/evaluate.ts";
import { issuerOf } from "../../../policy/names.ts";
import { clientAddedAt, clientUrl, type OidcClient } from "../../../policy/record.ts";
import { CREDENTIAL_LIMITS } from "../../../protocol/oauth/clients.ts";
import { type AuthenticationRequest, meetsMaxAge, readAuthenticationRequest } from "../../../protocol/oauth/oidc.ts";
import {
  MAX_URI_LENGTH,
  OAuthError,
  readParameter,
  required,
  withParameters,
} from "../../../protocol/oauth/parameters.ts";
import { ATTEMPT_LIFETIME } from "../../../state/objects/login.ts";
import { accountName, type LiveSession, type Session } from "../../../state/sessions/session.ts";
import { limit } from "../../http/client.ts";
import type { AppContext } from "../../http/context.ts";
import { readSessionRef } from "../../http/cookies.ts";
import { refusalResponse, refuse, reportRefusal } from "../../http/refuse.ts";
import { logoutUrl, OIDC_PATHS } from "../../http/urls.ts";
import { startSignIn } from "../../signin/start.ts";
import { type AuthorizationServer, answerAuthorization, type ReturnAddress, sendCode } from "../code-flow.ts";
import { asGet, queryOf } from "../endpoint.ts";
import {
  authenticatedAt,
  holderOf,
  type OidcCode,
  requireClient,
  requireRegistered,
  sessionNow,
} from "./authorizations.ts";
import { formWithShortHint, readHint, urlWithShortHint } from "./hints.ts";

/**
 * A person is sent to the IdP with ForceAuthn for `prompt=login`, `max_age`, `authnContext` or an `id_token_hint` that
 * names someone else. The request comes back with a sealed note of when it left, so that it is sent only once.
 */
const NOTE = "samlgate_asked";
const MAX_NOTE_LENGTH = 300;

interface Note {
  at: number;
  /** The session that would not do, and its AuthnInstant. An IdP that ignores ForceAuthn gives that again. */
  sid?: string;
  before?: number;
}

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

  const note = await readNote(context);
  const hasReturned = note !== null && note.sid !== session.id;
  if (expected && expected !== member.memberId) {
    const problem = "Someone else is signed in than id_token_hint names.";
    if (!hasReturned) return signIn(context, wanted, live, problem);
    throw new OAuthError("login_required", { problem, fix: "Sign out of the app, and then sign in to it again." });
  }
  const { denial, stepUp } = evaluate(context.app, callerOf(live), { client });
  const missed = stepUp?.explain();
  if (missed) {
    if (hasReturned || wanted.silent) throw new OAuthError("login_required", missed);
    return signIn(context, wanted, live, missed.problem);
  }
  if (!meetsMaxAge(wanted, authenticatedAt(session), Date.now())) {
    if (!hasReturned) return signIn(context, wanted, live, "The person authenticated too long ago.");
    if (!isAfresh(context, session, note)) throw notAfresh(live);
  }
  if (denial) return deny(context, client, wanted, live, denial.explain());

  const { scopes, nonce, challenge } = wanted;
  const authorization = {
    id: randomHex(16),
    client: client.id,
    clientAddedAt: clientAddedAt(context.app.tenant, client),
    memberId: member.memberId,
    session: { object: ref.object, id: ref.id },
    scopes,
    expiresAt: session.expiresAt,
  };
  return sendCode<OidcCode>(context.env, holderOf(context, client.id), to, { grant: authorization, nonce, challenge });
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
  diagnosis: Diagnosis,
): Promise<Response> {
  const { app } = context;
  const refusal = new Refusal(silent ? "access_denied" : "forbidden", diagnosis, { memberId: member.memberId });
  if (silent) throw refusal;
  const returnTo = requestUrl(context);
  const account = { name: accountName(member, app.tenant.settings), logoutUrl: logoutUrl(app), returnTo };
  // A repeating refusal is reported once for each app, and each client is an app of its own.
  const reference = await reportRefusal({ ...context, app: { ...app, url: clientUrl(client) } }, refusal);
  return refusalResponse(context, refusal, reference, { returnTo, account });
}

/** The request's own URL, without a note. */
function requestUrl({ app, url }: AppContext): string {
  const parameters = new URLSearchParams(url.searchParams);
  parameters.delete(NOTE);
  return `${app.url}${OIDC_PATHS.authorize}?${parameters}`;
}

async function requestUrlWithNote(context: AppContext, session: Session | undefined): Promise<string> {
  const at = Date.now();
  // Many IdPs give whole seconds, so two authentications within one have the same instant.
  const before =
    session && session.createdAt < at - SECOND ? (session.authentication?.instant ?? undefined) : undefined;
  const note = await context.config.cookies.seal(JSON.stringify({ at, sid: session?.id, before }), sealedFor(context));
  return withParameters(requestUrl(context), { [NOTE]: note });
}

/** Null unless we sent this very request to the IdP a moment ago. */
async function readNote(context: AppContext): Promise<Note | null> {
  const sealed = readParameter(context.url.searchParams, NOTE, MAX_NOTE_LENGTH);
  const text = sealed && (await context.config.cookies.open(sealed, sealedFor(context)));
  const note: Note | null = text ? JSON.parse(text) : null;
  return note && Date.now() < note.at + ATTEMPT_LIFETIME ? note : null;
}

/** Whether the IdP's answer shows that it authenticated the person when it was asked to. */
function isAfresh({ app }: AppContext, { authentication }: Session, { at, before = 0 }: Note): boolean {
  const instant = authentication?.instant ?? 0;
  return instant > before && instant >= at - SECOND - app.tenant.settings.clockSkewSeconds * SECOND;
}

function sealedFor(context: AppContext): string {
  return `oidc request ${context.app.tenant.instance} ${sha256Hex(requestUrl(context))}`;
}
