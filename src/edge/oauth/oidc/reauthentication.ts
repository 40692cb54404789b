/**
 * Sending a person to the IdP with ForceAuthn, for `prompt=login`, `max_age`, `authnContext` or an `id_token_hint` that
 * names someone else. The request comes back with a sealed note of when it left, so that it is sent only once.
 */
import { sha256Hex } from "../../../base/hash.ts";
import { SECOND } from "../../../base/time.ts";
import { readParameter, withParameters } from "../../../protocol/oauth/parameters.ts";
import { ATTEMPT_LIFETIME } from "../../../state/objects/login.ts";
import type { Session } from "../../../state/sessions/session.ts";
import type { AppContext } from "../../http/context.ts";
import { OIDC_PATHS } from "../../http/urls.ts";

const NOTE = "samlgate_asked";
const MAX_NOTE_LENGTH = 300;

export interface Asked {
  at: number;
  /** The session that would not do, and its AuthnInstant. An IdP that ignores ForceAuthn gives that again. */
  sid?: string;
  before?: number;
}

/** The request's own URL, without a note. */
export function requestUrl({ app, url }: AppContext): string {
  const parameters = new URLSearchParams(url.searchParams);
  parameters.delete(NOTE);
  return `${app.url}${OIDC_PATHS.authorize}?${parameters}`;
}

export async function requestUrlWithNote(context: AppContext, session: Session | undefined): Promise<string> {
  const at = Date.now();
  // Many IdPs give whole seconds, so two authentications within one have the same instant.
  const before =
    session && session.createdAt < at - SECOND ? (session.authentication?.instant ?? undefined) : undefined;
  const note = await context.config.cookies.seal(JSON.stringify({ at, sid: session?.id, before }), sealedFor(context));
  return withParameters(requestUrl(context), { [NOTE]: note });
}

/** Null unless we sent this very request to the IdP a moment ago. */
export async function readNote(context: AppContext): Promise<Asked | null> {
  const note = readParameter(context.url.searchParams, NOTE, MAX_NOTE_LENGTH);
  const text = note && (await context.config.cookies.open(note, sealedFor(context)));
  const asked: Asked | null = text ? JSON.parse(text) : null;
  return asked && Date.now() < asked.at + ATTEMPT_LIFETIME ? asked : null;
}

/** Whether the IdP's answer shows that it authenticated the person when it was asked to. */
export function isAfresh({ app }: AppContext, { authentication }: Session, { at, before = 0 }: Asked): boolean {
  const instant = authentication?.instant ?? 0;
  return instant > before && instant >= at - SECOND - app.tenant.settings.clockSkewSeconds * SECOND;
}

function sealedFor(context: AppContext): string {
  return `oidc request ${context.app.tenant.instance} ${sha256Hex(requestUrl(context))}`;
}
