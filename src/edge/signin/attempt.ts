/**
 * What a sign-in keeps while it is under way: a Login object, a cookie that binds it to the browser, and the page to
 * return to. An attempt's ID is its RelayState and, after a "_", the ID of its AuthnRequest.
 */

import { randomHex } from "../../base/bytes.ts";
import type { Stub } from "../../platform/rpc.ts";
import { homeOf } from "../../policy/apps.ts";
import type { Env } from "../../state/objects/env.ts";
import { DESTINATION_LIFETIME, type Login } from "../../state/objects/login.ts";
import type { AppContext } from "../http/context.ts";
import { jarOf, readSessionRef } from "../http/cookies.ts";
import { returnUrl, signInUrl } from "../http/urls.ts";

export function newLogin({ LOGIN }: Env): { id: string; login: Stub<Login> } {
  const id = LOGIN.newUniqueId();
  return { id: id.toString(), login: LOGIN.get(id) };
}

/** The platform authenticates its IDs, so one that it did not make is turned away here, without a call. */
export function findLogin({ LOGIN }: Env, id: string | null): Stub<Login> | null {
  let parsed: DurableObjectId;
  try {
    parsed = LOGIN.idFromString(id ?? "");
  } catch {
    return null;
  }
  return LOGIN.get(parsed);
}

export function requestIdOf(loginId: string): string {
  return `_${loginId}`;
}

export function loginIdOf(requestId: string): string | null {
  return requestId.startsWith("_") ? requestId.slice(1) : null;
}

/**
 * The cookie that ties a sign-in to the browser that began it.
 *
 * Tabs that open at the same moment cannot see each other's cookie, so each sets one under a fresh name. A tab that
 * does see some takes the first by name, and marks it shared. Finishing deletes a cookie that nobody else can be using.
 */
export interface Binding {
  name: string;
  nonce: string;
  shared: boolean;
}

const NAME = "login-";
/** Bounds the work that a request's cookies can ask for. */
const MAX_BINDINGS = 100;

function sealedFor({ app }: AppContext): string {
  return `binding ${app.publicOrigin}`;
}

/** In order of their names. */
export async function readBindings(context: AppContext): Promise<Binding[]> {
  const cookies = jarOf(context).startingWith(NAME).slice(0, MAX_BINDINGS);
  const opened = await Promise.all(
    cookies.map(async ([name, sealed]): Promise<Binding[]> => {
      const [nonce, shared] = (await context.config.cookies.open(sealed, sealedFor(context)))?.split(".") ?? [];
      return nonce ? [{ name, nonce, shared: shared === "1" }] : [];
    }),
  );
  return opened.flat();
}

/** This browser's nonce, and the cookie that keeps it for as long as a link can lead back to a new attempt's page. */
export async function bindBrowser(context: AppContext): Promise<{ nonce: string; cookie: string }> {
  const [existing] = await readBindings(context);
  const { name, nonce } = existing ?? { name: NAME + randomHex(4), nonce: randomHex(16) };
  const sealed = await context.config.cookies.seal(`${nonce}.${existing ? 1 : 0}`, sealedFor(context));
  return { nonce, cookie: jarOf(context).set(name, sealed, DESTINATION_LIFETIME) };
}

/** How the names of step-up's markers begin. */
export const STEP_UP_MARKER = "step-up-";

/**
 * The cookies to clear when another sign-in begins, so that its session is not taken for the answer to an earlier
 * step-up. Markers with the value `pending` stay, as other tabs may be at the IdP with those.
 */
export function forgetStepUps(context: AppContext, pending?: string): string[] {
  const jar = jarOf(context);
  const markers = jar.startingWith(STEP_UP_MARKER).slice(0, MAX_BINDINGS);
  return markers.flatMap(([name, value]) => (value === pending ? [] : jar.clear(name)));
}

/**
 * The cookies to clear once the attempt with this nonce has finished. The first stays: a tab may be taking it right
 * now.
 */
export function releaseBinding(context: AppContext, bindings: Binding[], nonce: string): string[] {
  const jar = jarOf(context);
  return bindings
    .slice(1)
    .flatMap((binding) => (binding.nonce === nonce && !binding.shared ? jar.clear(binding.name) : []));
}

/** Nothing need be kept for the page where a sign-in ends anyway. */
export function worthKeeping({ config, app }: AppContext, url: string): string | undefined {
  const home = homeOf(config, app);
  return signInUrl(config, home, url) === signInUrl(config, home) ? undefined : url;
}

/**
 * For a sign-out: a RelayState that stands for `url`, which itself may not fit in the 80 bytes allowed. The browser will
 * be known by the new cookie, or at another host by its ended session. Failing costs only the link.
 */
export async function relayStateFor(
  context: AppContext,
  url: string,
  browser: string,
): Promise<{ relayState: string; cookie: string } | null> {
  if (!worthKeeping(context, url)) return null;
  try {
    const [{ id, login }, { nonce, cookie }] = [newLogin(context.env), await bindBrowser(context)];
    await login.keepDestination(context.app.idpTenant.instance, url, [nonce, browser]);
    return { relayState: id, cookie };
  } catch {
    return null;
  }
}

/**
 * The page that a person set out from. A Login keeps it for longer than the attempt itself, so that a link can still
 * lead there when the sign-in has failed, expired or been used. The Login's ID passes through the IdP, so it alone
 * tells only the page's path.
 */
interface Destination {
  page: string;
  /** The Login's ID, when it has told only the path. The IdP's POST has no cookies, but a later GET with this will. */
  resume?: string;
}

/** `state` is a Login's ID, or else a page as `return_to` would name it. */
export async function destinationOf(context: AppContext, state: string | null): Promise<Destination> {
  const login = findLogin(context.env, state);
  if (!login || state === null) return { page: await returnUrl(context, state) };
  const [bindings, session] = await Promise.all([readBindings(context), readSessionRef(context)]);
  const browser = [...bindings.map(({ nonce }) => nonce), ...(session ? [session.browser] : [])];
  const kept = await login.destination(context.app.idpTenant.instance, browser).catch(() => null);
  return { page: await returnUrl(context, kept?.url ?? null), resume: kept && !kept.isWhole ? state : undefined };
}

/** Runs a step. If that is refused, "Try again" leads to the destination of `state`, unless the step has set another. */
export async function retryingTo(
  context: AppContext,
  state: string | null,
  step: () => Promise<Response>,
): Promise<Response> {
  const { retryUrl } = context;
  try {
    return await step();
  } catch (error) {
    if (context.retryUrl !== retryUrl) throw error;
    const back = await destinationOf(context, state).catch(() => undefined);
    context.retryUrl = signInUrl(context.config, context.app, back?.page, { resume: back?.resume });
    throw error;
  }
}
