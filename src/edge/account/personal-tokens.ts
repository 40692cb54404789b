/** `T/saml/tokens`: a member's own tokens, as a page or as JSON. It is loaded on first use, as it needs zod. */

import type * as z from "zod";
import type { Diagnosis } from "../../base/diagnosis.ts";
import { readChecked } from "../../platform/body.ts";
import { CODES, type Code } from "../../platform/codes.ts";
import { Refusal, refuseField } from "../../platform/refusal.ts";
import { validate } from "../../platform/validate.ts";
import type { ProtectedApp } from "../../policy/apps.ts";
import { callerOf, evaluate } from "../../policy/evaluate.ts";
import { entityIdOf } from "../../policy/names.ts";
import { displayName } from "../../policy/record.ts";
import { freshnessOf, tenantRequirements } from "../../policy/step-up.ts";
import { memberActor } from "../../state/audit/log.ts";
import { identityOf, rootOf, tokensUrl } from "../../state/credentials/apps.ts";
import {
  CREDENTIALS,
  defaultDays,
  type IssuedToken,
  type TokenView,
  viewIssued,
  viewToken,
} from "../../state/credentials/kinds.ts";
import { personalTokenSchema } from "../../state/credentials/requests.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { LiveSession } from "../../state/sessions/session.ts";
import { presentedToken } from "../gate/presented.ts";
import { crossOrigin, isNavigation, senderOf, wantsJson } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { currentSession } from "../http/cookies.ts";
import { refreshApp } from "../http/own-routes.ts";
import { reportRefusal } from "../http/refuse.ts";
import { json, problem, redirect, withCode } from "../http/responses.ts";
import { forcedSignInUrl, requireSignIn } from "../signin/start.ts";
import { stepUp } from "../signin/step-up.ts";
import { isFromPage, whyNotPressed } from "./app-scripts.ts";
import { admittingApp, appsOnOffer, mayManage, requireAdmitted } from "./token-apps.ts";
import { newTokenPage, type TokenForm, tokensPage } from "./tokens-page.tsx";

const MAX_BODY_BYTES = 64 * 1024;
/** The refusals whose diagnosis is about what the member sent, and so is theirs to read. */
const MEMBERS_TO_MEND: Code[] = ["invalid_request", "conflict"];

export async function list(context: AppContext): Promise<Response> {
  const live = await sessionOf(context);
  if (!wantsJson(context.request)) return live ? show(context, live) : requireSignIn(context);
  if (!live) throw new Refusal("unauthenticated");
  return json({ items: await tokensOf(context, live) });
}

/** The page for one app leads to the way of signing in that the app asks for. */
async function show(context: AppContext, live: LiveSession): Promise<Response> {
  const wanted = context.url.searchParams.get("app");
  const app = wanted !== null && (await admittingApp(context, callerOf(live), wanted));
  if (!app || !evaluate(app, callerOf(live)).stepUp || !isNavigation(context.request)) return pageFor(context, live);
  const here = urlFor(context, app);
  return stepUp(context, tenantRequirements(app), live, here, here);
}

function urlFor({ app: own }: AppContext, { url }: ProtectedApp): string {
  return `${own.url}/saml/tokens?${new URLSearchParams({ app: url })}`;
}

export async function create(context: AppContext): Promise<Response> {
  const check = (): Promise<LiveSession> => refreshApp(context).then(() => sessionForChange(context));
  const [live, bytes] = await readChecked(context.request, MAX_BODY_BYTES, check);
  const { request, app } = context;
  if (!bytes) throw new Refusal("too_large");
  const body = new TextDecoder().decode(bytes);
  const fields = isForm(request) ? new URLSearchParams(body) : null;
  if (fields?.has("revoke")) {
    await revokeOwn(context, live, fields.get("revoke") ?? "");
    return redirect(`${app.url}/saml/tokens`);
  }
  const form = fields && {
    name: fields.get("name") ?? "",
    apps: fields.getAll("apps"),
    days: fields.get("expiresInDays") ?? "",
  };
  if (freshnessOf(live.session, app.idpTenant.settings, Date.now()) !== "fresh")
    return askToConfirm(context, live, form);
  try {
    const input = form ? { name: form.name, apps: form.apps, expiresInDays: Number(form.days) } : parseJson(body);
    const asked = validate(personalTokenSchema, input);
    const apps = await requireAdmitted(context, callerOf(live), asked.apps);
    const obstacle = obstacleOfSender(context, apps, form) ?? obstacleOfSignIn(context, apps, live);
    if (obstacle) return await refuseToMake(context, live, form, obstacle);
    const issued = viewIssued(await issue(context, live, asked, apps));
    if (!form) return json(issued, 201);
    const root = rootOf(context.config, issued.apps[0] as string);
    return newTokenPage(displayName(app.idpTenant), issued, root, `${app.url}/saml/tokens`);
  } catch (error) {
    if (!(error instanceof Refusal) || !MEMBERS_TO_MEND.includes(error.code)) throw error;
    const { code, diagnosis, fields: errors } = error;
    if (!form) return problem(code, { detail: diagnosis.problem, errors });
    const message = errors.length > 0 ? errors.map(inWords).join(" ") : diagnosis.problem;
    return withCode(await pageFor(context, live, { form, error: message, status: CODES[code].status }), code);
  }
}

export async function revoke(context: AppContext, { id = "" }: Record<string, string>): Promise<Response> {
  await revokeOwn(context, await sessionForChange(context), id);
  return new Response(null, { status: 204, headers: { "Cache-Control": "no-store" } });
}

/** No token opens these routes, and one that is sent is not passed over in favour of the cookie. */
function sessionOf(context: AppContext): Promise<LiveSession | null> {
  if (presentedToken(context.request, context.app)) throw new Refusal("unauthenticated");
  return currentSession(context);
}

async function sessionForChange(context: AppContext): Promise<LiveSession> {
  if ((await senderOf(context)) !== "self") {
    throw crossOrigin(context, "A change to personal tokens", "Only the tokens page itself may send one.");
  }
  const live = await sessionOf(context);
  if (!live) throw new Refusal("unauthenticated");
  return live;
}

interface Obstacle {
  code: Code;
  diagnosis: Diagnosis;
  /** What its member can do about it. */
  advice: string;
  signInUrl?: string;
}

/** A script can already use the apps on its own origin as this member, and must get no token for any other. */
function obstacleOfSender(context: AppContext, apps: ProtectedApp[], form: TokenForm | null): Obstacle | null {
  const { request, app: own } = context;
  const other = apps.find(({ publicOrigin }) => publicOrigin !== own.publicOrigin);
  if (!other || !isFromPage(request)) return null;
  const advice = `A token for ${other.url} is made by pressing Make token at ${own.url}/saml/tokens.`;
  const diagnosis = form
    ? whyNotPressed(request)
    : {
        problem: "A page's script can make a token only for the apps on its own origin.",
        fix: `${advice} A program must send no Origin. No setting lifts this.`,
      };
  return diagnosis && { code: "cross_origin", diagnosis, advice };
}

/** A token passes the gate whatever `authnContext` says, so the session that makes it must meet that. */
function obstacleOfSignIn(context: AppContext, apps: ProtectedApp[], live: LiveSession): Obstacle | null {
  for (const app of apps) {
    const diagnosis = evaluate(app, callerOf(live)).stepUp?.explain();
    if (!diagnosis) continue;
    const signInUrl = urlFor(context, app);
    return { code: "step_up_required", diagnosis, advice: `Sign in for ${app.url} first.`, signInUrl };
  }
  return null;
}

async function refuseToMake(
  context: AppContext,
  live: LiveSession,
  form: TokenForm | null,
  { code, diagnosis, advice, signInUrl }: Obstacle,
): Promise<Response> {
  const { memberId, nameId } = live.member;
  const refusal = new Refusal(code, diagnosis, { memberId });
  const reference = await reportRefusal({ ...context, nameId: nameId.value }, refusal);
  const detail = `No token was made. ${diagnosis.problem} ${advice}`;
  if (!form) return problem(code, { detail, reference, signInUrl });
  return withCode(await pageFor(context, live, { form, error: detail, status: CODES[code].status }), code);
}

async function issue(
  context: AppContext,
  { session, member }: LiveSession,
  asked: z.output<typeof personalTokenSchema>,
  apps: ProtectedApp[],
): Promise<IssuedToken> {
  const appIds = Object.fromEntries(apps.map((app) => [app.url, identityOf(app).id]));
  const request = {
    kind: "personal",
    ...asked,
    appIds,
    memberId: member.memberId,
    sessionSerial: session.serial,
  } as const;
  const object = tenantObject(context.env, context.app.idpTenant.key);
  return await object.tokens.create(request, memberActor(member.memberId));
}

async function revokeOwn(context: AppContext, live: LiveSession, id: string): Promise<void> {
  const { key } = context.app.idpTenant;
  const { memberId } = live.member;
  if (!(await tokensOf(context, live)).some((token) => token.id === id)) throw new Refusal("not_found");
  await tenantObject(context.env, key).tokens.revoke(id, memberActor(memberId), { memberId });
}

async function tokensOf(context: AppContext, { member: { memberId } }: LiveSession): Promise<TokenView[]> {
  const { env, app } = context;
  const tokens = await tenantObject(env, app.idpTenant.key).tokens.list({ memberId });
  return tokens.filter(({ apps }) => mayManage(context, apps)).map(viewToken);
}

/** The trip to the IdP is always the person's own click, so an IdP that ignores our request causes no loop. */
async function askToConfirm(context: AppContext, live: LiveSession, form: TokenForm | null): Promise<Response> {
  const detail = "Making a token needs a sign-in with force=true in the last ten minutes.";
  if (!form) return problem("unauthenticated", { detail, signInUrl: confirmUrl(context) });
  const error = "No token was made, because you have not confirmed who you are in the last ten minutes.";
  return withCode(await pageFor(context, live, { form, error, status: 401 }), "unauthenticated");
}

function confirmUrl(context: AppContext): string {
  return forcedSignInUrl(context, tokensUrl(context.config, context.app, context.url.searchParams.get("app")));
}

async function pageFor(
  context: AppContext,
  live: LiveSession,
  failed?: { form: TokenForm; error: string; status: number },
): Promise<Response> {
  const { config, app, url } = context;
  const { settings } = app.idpTenant;
  const wanted = url.searchParams.get("app");
  const [tokens, offered] = await Promise.all([tokensOf(context, live), appsOnOffer(context, callerOf(live), wanted)]);
  const stricter = offered.flatMap((one) => {
    const missed = evaluate(one, callerOf(live)).stepUp?.explain();
    return missed ? { app: one.url, why: missed.problem, signInUrl: urlFor(context, one) } : [];
  });
  const apps = offered.map((one) => one.url).filter((url) => !stricter.some(({ app }) => app === url));
  const maxDays = settings.tokens?.maxDays ?? CREDENTIALS.personal.days;
  const chosen = apps.length === 1 ? apps : apps.filter((one) => one === wanted);
  return tokensPage({
    tenant: displayName(app.idpTenant),
    tokens,
    apps,
    stricter,
    maxDays,
    freshness: freshnessOf(live.session, settings, Date.now()),
    confirmUrl: confirmUrl(context),
    profileUrl: `${entityIdOf(config, app.tenant)}/saml/session`,
    form: { name: "", apps: chosen, days: String(defaultDays("personal", settings)) },
    ...failed,
  });
}

/** curl sends JSON with a form's type unless it is told otherwise, so a client that asks for JSON is taken to send it. */
function isForm(request: Request): boolean {
  return /^application\/x-www-form-urlencoded/i.test(request.headers.get("Content-Type") ?? "") && !wantsJson(request);
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw refuseField("invalid_request", "", "The body is not JSON.");
  }
}

function inWords({ field, message }: Refusal["fields"][number]): string {
  const label = { name: "Name", expiresInDays: "Days until it expires" }[field];
  return label ? `${label}: ${message}` : message;
}
