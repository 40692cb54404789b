/** The sessions of the console and of the portal. Each has a cookie of its own, which the other cannot open. */
import { sha256Hex } from "../../base/hash.ts";
import { HOUR } from "../../base/time.ts";
import type { RequestContext } from "../../edge/http/context.ts";
import { Jar } from "../../edge/http/cookies.ts";
import { registry } from "../../state/objects/env.ts";
import { readConsoleCookie } from "../../state/tenants/old-formats.ts";
import type { Credential } from "../credentials.ts";

/** By the name of the cookie. Setting up an IdP can take the afternoon. */
const LIFETIMES = { console: HOUR, setup: 8 * HOUR };
type Cookie = keyof typeof LIFETIMES;

interface Session {
  expiresAt: number;
  /** It is checked again on every request, so revoking it ends the session. The operator's session has none. */
  credential?: Credential;
}

export function consoleOrigin({ config }: RequestContext): string {
  return (config.admin as URL).origin;
}

function jarOf(context: RequestContext): Jar {
  return new Jar(context.request, consoleOrigin(context));
}

/** ADMIN_TOKEN is part of the context, so changing it ends every session. */
function sealedFor({ config }: RequestContext, cookie: Cookie): string {
  return `${cookie} ${config.adminToken}`;
}

/** Returns the Set-Cookie value. */
export async function startSession(context: RequestContext, cookie: Cookie, credential?: Credential): Promise<string> {
  const session: Session = { expiresAt: Date.now() + LIFETIMES[cookie], credential };
  const sealed = await context.config.cookies.seal(JSON.stringify(session), sealedFor(context, cookie));
  return jarOf(context).set(cookie, sealed, LIFETIMES[cookie]);
}

export async function readSession(context: RequestContext, cookie: Cookie): Promise<Session | null> {
  const session = await open(context, cookie);
  return session && !(await registry(context.env).hasSignedOut(session.id)) ? session : null;
}

/** After this, a copy of the cookie is worthless too. Returns the Set-Cookie value. */
export async function endSession(context: RequestContext, cookie: Cookie): Promise<string> {
  const session = await open(context, cookie);
  if (session) await registry(context.env).signOut(session.id, session.expiresAt);
  return jarOf(context).clear(cookie);
}

async function open(context: RequestContext, cookie: Cookie): Promise<(Session & { id: string }) | null> {
  const sealed = jarOf(context).get(cookie) ?? "";
  const text = await context.config.cookies.open(sealed, sealedFor(context, cookie));
  if (text === null) return null;
  const session = readConsoleCookie<Session>(text);
  return session.expiresAt > Date.now() ? { ...session, id: sha256Hex(sealed) } : null;
}
