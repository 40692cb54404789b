/**
 * The consent page. It is on the tokens page's origin and has the same guards, since a grant is worth as much as a token.
 * An app's script can send any form under a stolen click, so what Allow sends is itself a secret that no app can read.
 */
import { randomHex } from "../../../base/bytes.ts";
import { type Diagnosis, quote } from "../../../base/diagnosis.ts";
import { Refusal, toRefusal } from "../../../platform/refusal.ts";
import { oauthOf, type ProtectedApp } from "../../../policy/apps.ts";
import { callerOf, evaluate } from "../../../policy/evaluate.ts";
import { displayName } from "../../../policy/record.ts";
import { freshnessOf, tenantRequirements } from "../../../policy/step-up.ts";
import { MAX_URI_LENGTH, OAuthError, readParameter, readParameters } from "../../../protocol/oauth/parameters.ts";
import { tokensUrl } from "../../../state/credentials/apps.ts";
import { findSession } from "../../../state/sessions/lookup.ts";
import {
  accountName,
  type LiveSession,
  type MemberSnapshot,
  type SessionAddress,
} from "../../../state/sessions/session.ts";
import { appAt } from "../../../state/tenants/find-app.ts";
import { keysOf } from "../../../state/tenants/keys.ts";
import { isFromSandbox, mayBeBrowser, whyNotPressed, whyReadable } from "../../account/app-scripts.ts";
import { crossOrigin, senderOf } from "../../http/client.ts";
import type { AppContext } from "../../http/context.ts";
import { readSessionRef } from "../../http/cookies.ts";
import { refusalResponse, reportRefusal } from "../../http/refuse.ts";
import { redirect } from "../../http/responses.ts";
import { logoutUrl, publicUrl } from "../../http/urls.ts";
import { forcedSignInUrl, startSignIn } from "../../signin/start.ts";
import { stepUp } from "../../signin/step-up.ts";
import { redirectError, sendCode } from "../code-flow.ts";
import { formOf } from "../endpoint.ts";
import { type AuthorizationRequest, readAuthorizationRequest, requireOwnRedirect } from "./authorize.ts";
import { fetchDocument } from "./clients.ts";
import { type Consent, holderOf } from "./endpoints.ts";
import { consentPage, leadInPage } from "./pages.tsx";

const FORM_LIMITS = { decision: 16, shown: 1024 };

/**
 * What a button sends, sealed for this request. So a decision counts only for a request that this very session was shown,
 * and a metadata document that has changed since then changes nothing. A service worker can see what was sent, and so
 * Deny's cannot allow.
 */
type Shown = [clientName: string, allows: boolean, object: string, sessionId: string];

interface SignedIn extends LiveSession {
  address: SessionAddress;
}

export async function show(context: AppContext): Promise<Response> {
  const asked = await askedIn(context);
  if (asked instanceof Response) return asked;
  const { app, consentUrl } = asked;
  const live = await sessionAt(context, await readSessionRef(context));
  const requirements = tenantRequirements(app);
  // Someone who has to sign in anyway does so afresh, once. For anyone else that trip is their own click.
  if (!live && requirements.length === 0) return startSignIn(context, consentUrl, { force: true });
  const found = live && evaluate(app, callerOf(live));
  if (live && found?.denial) return forbid(context, asked, live.member, found.denial.explain());
  if (!live || found?.stepUp) return stepUp(context, requirements, live, consentUrl, consentUrl);
  const allows = mayAllow(app, live);
  if (allows && mayBeBrowser(context.request)) return leadInPage(displayName(app.idpTenant));
  return pageFor(context, asked, live, allows);
}

/** With no decision, it is the lead-in's request for the page. */
export async function decide(context: AppContext): Promise<Response> {
  const { request, config, app: home } = context;
  const isSandboxed = isFromSandbox(request);
  if (!isSandboxed && (await senderOf(context)) !== "self") {
    throw crossOrigin(context, "A decision on an OAuth client", "Only the consent page itself may send one.");
  }
  const { decision, shown = "" } = readParameters(await formOf(request), FORM_LIMITS);
  const asked = await askedIn(context);
  if (asked instanceof Response) return asked;
  const cookie = await readSessionRef(context);
  if (decision === undefined) return reveal(context, asked, await sessionAt(context, cookie));

  if (!isSandboxed && !cookie) throw new Refusal("unauthenticated");
  const text = await (await keysOf(config, home.idpTenant).cookies()).open(shown, sealedFor(asked));
  if (text === null) return redirect(asked.consentUrl);
  const [name, allows, object, id] = JSON.parse(text) as Shown;
  if (cookie && cookie.id !== id) return redirect(asked.consentUrl);
  const live = await sessionAt(context, { object, id });
  if (!live) throw new Refusal("unauthenticated");
  if (decision !== "allow") {
    return redirectError({ ...context, app: asked.app, nameId: live.member.nameId.value }, asked.to, denied(name));
  }
  // The page says what stands in the way.
  if (!allows || !mayAllow(asked.app, live)) return redirect(asked.consentUrl);
  const unsafe = whyNotPressed(request);
  return unsafe ? refuseSender(context, live, unsafe) : allow(context, asked, live, name);
}

async function reveal(context: AppContext, asked: AuthorizationRequest, live: SignedIn | null): Promise<Response> {
  if (!live || !mayAllow(asked.app, live)) return redirect(asked.consentUrl);
  const unsafe = whyReadable(context.request);
  return unsafe ? refuseSender(context, live, unsafe) : pageFor(context, asked, live, true);
}

function mayAllow(app: ProtectedApp, live: LiveSession): boolean {
  const { denial, stepUp } = evaluate(app, callerOf(live));
  const isFresh = freshnessOf(live.session, app.idpTenant.settings, Date.now()) === "fresh";
  return isFresh && !denial && !stepUp;
}

async function pageFor(
  context: AppContext,
  asked: AuthorizationRequest,
  live: SignedIn,
  allows: boolean,
): Promise<Response> {
  const { config, app: home } = context;
  const { app, client, to, consentUrl } = asked;
  const metadata =
    client.registered ?? (await fetchDocument(context, client.id).catch((error) => refuseDocument(context, error)));
  if (metadata instanceof Response) return metadata;
  requireOwnRedirect(metadata, to.redirectUri);
  const { settings } = home.idpTenant;
  const keyring = await keysOf(config, home.idpTenant).cookies();
  const seal = (allowing: boolean): Promise<string> => {
    const shown: Shown = [metadata.name, allowing, live.address.object, live.address.id];
    return keyring.seal(JSON.stringify(shown), sealedFor(asked));
  };
  return consentPage({
    tenant: displayName(home.idpTenant),
    clientName: metadata.name,
    documentUrl: client.registered ? null : client.id,
    redirectUri: to.redirectUri,
    app: app.url,
    folder: asked.folder,
    account: accountName(live.member, settings),
    days: settings.tokens?.maxDays ?? 0,
    freshness: freshnessOf(live.session, settings, Date.now()),
    confirmUrl: forcedSignInUrl(context, consentUrl),
    tokensUrl: tokensUrl(config, home),
    shown: { allow: allows ? await seal(true) : null, deny: await seal(false) },
  });
}

function allow({ env }: AppContext, asked: AuthorizationRequest, live: LiveSession, name: string): Promise<Response> {
  const { app, client, to, challenge, folder } = asked;
  return sendCode<Consent>(env, holderOf(app, client), to, {
    id: randomHex(8),
    name,
    memberId: live.member.memberId,
    sessionSerial: live.session.serial,
    folder,
    challenge,
  });
}

function sealedFor({ consentUrl }: AuthorizationRequest): string {
  return `consent ${consentUrl}`;
}

async function sessionAt({ env, app }: AppContext, address: SessionAddress | null): Promise<SignedIn | null> {
  const live = address && (await findSession(env, app.idpTenant, address));
  return live && { ...live, address };
}

async function askedIn(context: AppContext): Promise<AuthorizationRequest | Response> {
  const app = await appAskedFor(context);
  return readAuthorizationRequest({ ...context, app });
}

async function refuseSender(context: AppContext, { member }: LiveSession, diagnosis: Diagnosis): Promise<Response> {
  const refusal = new Refusal("cross_origin", diagnosis, { memberId: member.memberId });
  const reference = await reportRefusal({ ...context, nameId: member.nameId.value }, refusal);
  return refusalResponse(context, refusal, reference, { detail: `No client was allowed. ${diagnosis.problem}` });
}

/** Why the document cannot be used is for the operator alone. The page names the setting that does without it. */
async function refuseDocument(context: AppContext, error: unknown): Promise<Response> {
  if (!(error instanceof OAuthError)) throw error;
  const detail =
    "If this goes on, an administrator can set oauth.metadataDocuments to false, so that the client registers instead.";
  const refusal = toRefusal(error);
  return refusalResponse(context, refusal, await reportRefusal(context, refusal), { detail });
}

async function appAskedFor(context: AppContext): Promise<ProtectedApp> {
  context.retryUrl = publicUrl(context);
  const wanted = readParameter(context.url.searchParams, "app", MAX_URI_LENGTH) ?? "";
  const url = URL.parse(wanted);
  const app = url && (await appAt(context, url));
  const sameSignIn = app?.url === wanted && app.idpTenant.instance === context.app.idpTenant.instance;
  if (sameSignIn && oauthOf(context.config, app)) return app;
  throw new OAuthError("invalid_target", {
    problem: "The consent page was opened for an app that does not sign in here, or that has no oauth setting.",
    received: quote(wanted),
    fix: "Connect again from the client.",
  });
}

async function forbid(
  context: AppContext,
  { app, consentUrl }: AuthorizationRequest,
  member: MemberSnapshot,
  diagnosis: Diagnosis,
): Promise<Response> {
  const { memberId, nameId } = member;
  const refusal = new Refusal("forbidden", diagnosis, { memberId });
  const reference = await reportRefusal({ ...context, app, nameId: nameId.value }, refusal);
  const name = accountName(member, app.idpTenant.settings);
  const account = { name, logoutUrl: logoutUrl(context.app), returnTo: consentUrl };
  return refusalResponse(context, refusal, reference, { account });
}

function denied(name: string): OAuthError {
  return new OAuthError("access_denied", {
    problem: "The person pressed Deny.",
    received: `a request from a client that calls itself ${quote(name)}`,
    fix: "If that was a mistake, connect again from the client.",
  });
}
