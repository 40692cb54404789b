/** The last step of every sign-in, and the only place that sets a session cookie. */
import { randomHex } from "../base/bytes.ts";
import { clip } from "../base/diagnosis.ts";
import { endedOnTheWay } from "../directory/admission.ts";
import { addressOf } from "../http/client.ts";
import type { SiteVisit } from "../http/context.ts";
import { isReference, refusalResponse } from "../http/refuse.ts";
import { redirect, withCookies } from "../http/responses.ts";
import { currentSession, readTicket, sessionCookie } from "../http/session-cookie.ts";
import { returnUrl, signInUrl } from "../http/urls.ts";
import { tenantObject } from "../objects/env.ts";
import { Refusal, unwrap } from "../platform/refusal.ts";
import type { Grant } from "../sessions/attempt.ts";
import { endBrowser, isTransient } from "../sessions/browsers.ts";
import { findSession, forgetSessions } from "../sessions/lookup.ts";
import type { Ticket } from "../sessions/session.ts";
import { readBindings, releaseBinding } from "./binding-cookie.ts";
import { findLogin } from "./logins.ts";
import { forgetRestart } from "./restart.ts";
import { unknownAttempt } from "./start.ts";

const MAX_USER_AGENT_LENGTH = 200;

export async function finish(visit: SiteVisit): Promise<Response> {
  const { env, config, site, url } = visit;
  const bindings = await readBindings(visit);
  const nonces = bindings.map(({ nonce }) => nonce);
  const login = findLogin(env, url.searchParams.get("login"));
  const redeemed = await login?.redeem(site.realm.instance, site.url, url.searchParams.get("code") ?? "", nonces);
  if (!redeemed) throw unknownAttempt();
  const { attempt, grant } = redeemed;
  if (!grant) {
    throw new Refusal("browser_mismatch", {
      problem: "The sign-in reached its last step without its code or without its binding cookie.",
      expected: "one browser from beginning to end",
      received: bindings.length === 0 ? "a browser with no binding cookie" : "a browser with other values",
      fix: "Sign in again in one browser, with cookies allowed for this site, and not inside a frame.",
    });
  }
  visit.retryUrl = signInUrl(config, site, attempt.returnTo);

  const { ticket, expiresAt } =
    grant.kind === "assertion"
      ? await openSession(visit, grant, nonces[0] ?? attempt.binding)
      : await joinSession(visit, grant.ticket);
  return withCookies(redirect(attempt.returnTo), [
    await sessionCookie(visit, ticket, expiresAt),
    ...releaseBinding(visit, bindings, attempt.binding),
    ...forgetRestart(visit),
  ]);
}

interface Opened {
  ticket: Ticket;
  expiresAt: number;
}

/** `firstNonce` names a browser that has no session yet: tabs that finish at the same moment all see the same one. */
async function openSession(
  visit: SiteVisit,
  grant: Grant & { kind: "assertion" },
  firstNonce: string,
): Promise<Opened> {
  const { request, env, site } = visit;
  const { candidate, nameId, sessionIndex } = grant;
  const { object, arrivedAt, sessionEnd: expiresAt } = candidate;
  visit.nameId = nameId.value;
  if (expiresAt <= Date.now()) throw endedOnTheWay();
  const previous = await readTicket(visit);
  const [id, browser, address] = [randomHex(16), previous?.browser ?? firstNonce, addressOf(request)];
  const admission = await tenantObject(env, site.realm.key).admit(candidate, browser, address ?? undefined);
  const { account, newerProfile, serial } = unwrap(admission);
  if (previous && previous.object !== object) await makeWay(visit, previous, candidate.transient);

  const userAgent = clip(request.headers.get("User-Agent") ?? "", MAX_USER_AGENT_LENGTH) || null;
  const session = { id, browser, serial, sessionIndex, createdAt: Date.now(), expiresAt, address, userAgent };
  const profile = newerProfile ?? candidate.profile;
  const person = { memberId: account.id, handle: account.handle, nameId, profile, serial };
  if (!(await env.MEMBER.getByName(object).open({ session, person }, arrivedAt))) throw endedOnTheWay();
  forgetSessions(object);
  return { ticket: { object, id, browser }, expiresAt };
}

/**
 * The new cookie replaces another NameID's, so that person's sessions in this browser end here. Two transient NameIDs
 * are most likely two tabs of one person: those stay, and signing out finds them all.
 */
async function makeWay({ env, site }: SiteVisit, previous: Ticket, transient: boolean): Promise<void> {
  const live = transient && (await findSession(env, site.realm, previous));
  if (!live || !isTransient(live)) await endBrowser(env, site.realm, previous);
}

async function joinSession({ env, site }: SiteVisit, ticket: Ticket): Promise<Opened> {
  const live = await findSession(env, site.realm, ticket);
  if (!live) throw endedOnTheWay();
  return { ticket, expiresAt: live.session.expiresAt };
}

/** After a replay, which is already in the audit log: someone who is signed in goes on, and nobody gains a session. */
export async function resume(visit: SiteVisit): Promise<Response> {
  const { searchParams } = visit.url;
  const to = await returnUrl(visit, searchParams.get("to"));
  if (await currentSession(visit)) return redirect(to);
  const reference = searchParams.get("reference") ?? "";
  visit.retryUrl = signInUrl(visit.config, visit.site, to);
  return refusalResponse(visit, new Refusal("replay"), isReference(reference) ? reference : undefined);
}
