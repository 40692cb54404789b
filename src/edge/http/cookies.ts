/**
 * Reading and setting our cookies, the session cookie, and the notice that all sessions have been ended. All of our
 * cookies are host-only, HttpOnly and SameSite=Lax, and on https also Secure with the __Host- prefix.
 */
import { parse, serialize } from "hono/utils/cookie";
import { LRUCache } from "lru-cache";
import { MINUTE } from "../../base/time.ts";
import { oncePer } from "../../platform/cache.ts";
import { cookieOwner, isRootApp, type ProtectedApp } from "../../policy/apps.ts";
import { tenantObject } from "../../state/objects/env.ts";
import { findSession } from "../../state/sessions/lookup.ts";
import type { LiveSession, SessionRef } from "../../state/sessions/session.ts";
import { keysOf } from "../../state/tenants/keys.ts";
import type { AppContext } from "./context.ts";

/** Browsers keep no cookie longer. */
const MAX_AGE_SECONDS = 400 * 24 * 60 * 60;

/** Our cookies on one origin, by the part of their name that follows "samlgate-". */
export class Jar {
  readonly #header: string;
  readonly #secure: boolean;
  readonly #prefix: string;

  constructor(request: Request, origin: string) {
    this.#header = request.headers.get("Cookie") ?? "";
    this.#secure = origin.startsWith("https:");
    this.#prefix = `${this.#secure ? "__Host-" : ""}samlgate-`;
  }

  /** Our values need neither quotes nor escapes, so every request can skip a parser that looks for them. */
  get(name: string): string | undefined {
    const start = `${this.#prefix}${name}=`;
    for (const pair of this.#header.split(";")) {
      const at = pair.indexOf(start);
      if (at >= 0 && /^[ \t]*$/.test(pair.slice(0, at))) return pair.slice(at + start.length).trimEnd();
    }
    return undefined;
  }

  /** In order of their names. */
  startingWith(start: string): [name: string, value: string][] {
    return Object.entries(parse(this.#header))
      .filter(([name]) => name.startsWith(this.#prefix + start))
      .map(([name, value]): [string, string] => [name.slice(this.#prefix.length), value])
      .sort(([a], [b]) => (a < b ? -1 : 1));
  }

  /** The Set-Cookie value. */
  set(name: string, value: string, lifetime: number): string {
    const maxAge = Math.min(Math.max(0, Math.ceil(lifetime / 1000)), MAX_AGE_SECONDS);
    return serialize(this.#prefix + name, value, {
      path: "/",
      httpOnly: true,
      sameSite: "Lax",
      secure: this.#secure,
      maxAge,
    });
  }

  clear(name: string): string {
    return this.set(name, "", 0);
  }
}

/** Our cookies on the app's own origin. */
export function jarOf({ request, app }: AppContext): Jar {
  return new Jar(request, app.publicOrigin);
}

/** Whether a "name=value" pair is, or poses as, one of ours. A cookie with no name is sent back as its bare value. */
export function isOurCookie(pair: string): boolean {
  return /^[\s=]*(?![\s=])[^=]*samlgate/i.test(pair);
}

// The session cookie: a reference to a session, sealed under the tenant's own secret for one app. It opens nowhere else.

/** By the cookie's value. */
const opened = new LRUCache<string, { ref: SessionRef; sealedFor: string }>({ max: 2000 });

const cookieAt = oncePer(({ idpTenant, tenant, url }: ProtectedApp) => ({
  name: tenant.key.replace("/", "-"),
  // An organization that is restored keeps its instance, and its enterprise's sessions go on.
  sealedFor: `${idpTenant.instance} ${tenant.instance} ${url}${tenant.restored ? ` ${tenant.restored.id}` : ""}`,
}));

function cookieName({ config, app }: AppContext): string {
  const owner = cookieOwner(config, app);
  // An organization's own app has a cookie on the same host as its root app.
  return (isRootApp(config, owner) ? "root-" : "") + cookieAt(owner).name;
}

function sealedFor({ config, app }: AppContext): string {
  return cookieAt(cookieOwner(config, app)).sealedFor;
}

/** What the cookie says, whether or not that session is still live. */
export async function readSessionRef(context: AppContext): Promise<SessionRef | null> {
  const sealed = jarOf(context).get(cookieName(context));
  if (!sealed) return null;
  const known = opened.get(sealed);
  if (known?.sealedFor === sealedFor(context)) return known.ref;
  const ref =
    (await open(context, sealed)) ?? ((await catchUpWithBrowser(context)) ? await open(context, sealed) : null);
  if (ref) opened.set(sealed, { ref, sealedFor: sealedFor(context) });
  return ref;
}

async function open(context: AppContext, sealed: string): Promise<SessionRef | null> {
  const keyring = await keysOf(context.config, context.app.idpTenant).cookies();
  const [object, id, browser] = (await keyring.open(sealed, sealedFor(context)))?.split(".") ?? [];
  return object && id && browser ? { object, id, browser } : null;
}

export async function currentSession(context: AppContext): Promise<LiveSession | null> {
  const ref = await readSessionRef(context);
  return ref && findSession(context.env, context.app.idpTenant, ref);
}

export async function sessionCookie(context: AppContext, ref: SessionRef, expiresAt: number): Promise<string> {
  const { config, app } = context;
  const keyring = await keysOf(config, app.idpTenant).cookies();
  const sealed = await keyring.seal(`${ref.object}.${ref.id}.${ref.browser}`, sealedFor(context));
  return jarOf(context).set(cookieName(context), sealed, expiresAt - Date.now());
}

export function clearSessionCookie(context: AppContext): string {
  return jarOf(context).clear(cookieName(context));
}

// Ending all sessions replaces the secret that seals their cookies, and KV takes a while to tell every isolate. One
// that is behind must neither seal a new session with the old secret nor turn away a cookie that has the new one. So
// each step of a sign-in passes on the latest revocation that it knows of, and for a few minutes so does the browser.

/** Many times what KV normally takes. */
const NOTICE_LIFETIME = 15 * MINUTE;

/** Fetches the master copy if this isolate has not heard of that revocation, and says whether it did. */
export async function catchUp(context: AppContext, revokedThrough = 0): Promise<boolean> {
  const { env, app } = context;
  if (revokedThrough <= app.idpTenant.revokedThrough) return false;
  const state = await tenantObject(env, app.idpTenant.key).settings.state();
  if (state?.record.instance !== app.idpTenant.instance) return false;
  context.app = { ...app, idpTenant: state.record };
  return true;
}

/** The notice is sealed, so a stranger cannot make an isolate call the Tenant object. */
async function catchUpWithBrowser(context: AppContext): Promise<boolean> {
  const sealed = jarOf(context).get(noticeName(context));
  return (
    sealed !== undefined &&
    catchUp(context, Number(await context.config.cookies.open(sealed, noticeSealedFor(context))))
  );
}

/** The cookies to set beside a new session's. A tenant's first `revokedThrough` is only its creation. */
export async function revocationNotice(context: AppContext): Promise<string[]> {
  const { config, app } = context;
  const { revokedThrough, createdAt } = app.idpTenant;
  const left = revokedThrough + NOTICE_LIFETIME - Date.now();
  if (left <= 0 || revokedThrough <= createdAt) return [];
  const sealed = await config.cookies.seal(String(revokedThrough), noticeSealedFor(context));
  return [jarOf(context).set(noticeName(context), sealed, left)];
}

function noticeName({ app }: AppContext): string {
  return `revoked-${app.idpTenant.key.replace("/", "-")}`;
}

function noticeSealedFor({ app }: AppContext): string {
  return `revocation ${app.idpTenant.instance}`;
}
