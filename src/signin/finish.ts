/** The last step of every sign-in, and the only place that sets a session cookie. */
import { randomHex } from "../base/bytes.ts";
import { clip } from "../base/diagnosis.ts";
import { findSession, forgetSessions } from "../members/sessions.ts";
import { addressOf } from "../runtime/client.ts";
import { Jar } from "../runtime/cookies.ts";
import { Refusal, unwrap } from "../runtime/refusal.ts";
import { redirect, withCookies } from "../runtime/responses.ts";
import { retrying } from "../runtime/retry.ts";
import { tenantObject } from "../tenants/env.ts";
import { readBindings, releaseBinding } from "./binding-cookie.ts";
import type { Grant } from "./login-object.ts";
import { findLogin } from "./logins.ts";
import { isReference, refusalResponse } from "./refuse.ts";
import { currentSession, readTicket, sessionCookie, type Ticket } from "./session-cookie.ts";
import { RESTARTED_COOKIE, unknownAttempt } from "./start.ts";
import { returnUrl, signInUrl } from "./urls.ts";
import type { SiteVisit } from "./visit.ts";

const MAX_USER_AGENT_LENGTH = 200;

export async function finish(visit: SiteVisit): Promise<Response> {
  const { request, env, config, site, url } = visit;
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
  const jar = new Jar(request, site.publicOrigin);
  return withCookies(redirect(attempt.returnTo), [
    await sessionCookie(visit, ticket, expiresAt),
    ...releaseBinding(visit, bindings, attempt.binding),
    ...(jar.get(RESTARTED_COOKIE) ? [jar.clear(RESTARTED_COOKIE)] : []),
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
  const { object, profile, sessionEnd: expiresAt } = candidate;
  if (expiresAt <= Date.now()) throw sessionOver();
  const address = addressOf(request);
  const { account, serial } = unwrap(await tenantObject(env, site.realm.key).admit(candidate, address ?? undefined));

  // The new cookie replaces the old one, which could then never sign out. Someone else's sessions end here.
  const previous = await readTicket(visit);
  if (previous && previous.object !== object) {
    await retrying(() => env.MEMBER.getByName(previous.object).endBrowser(previous.browser));
    forgetSessions(previous.object);
  }
  const ticket = { object, id: randomHex(16), browser: previous?.browser ?? firstNonce };
  const userAgent = clip(request.headers.get("User-Agent") ?? "", MAX_USER_AGENT_LENGTH) || null;
  const opened = await env.MEMBER.getByName(object).open({
    session: {
      id: ticket.id,
      browser: ticket.browser,
      serial,
      sessionIndex,
      createdAt: Date.now(),
      expiresAt,
      address,
      userAgent,
    },
    person: { memberId: account.id, handle: account.handle, nameId, profile, serial },
  });
  if (!opened) throw sessionOver();
  forgetSessions(object);
  return { ticket, expiresAt };
}

async function joinSession({ env, site }: SiteVisit, ticket: Ticket): Promise<Opened> {
  const live = await findSession(env, site.realm, ticket);
  if (!live) throw sessionOver();
  return { ticket, expiresAt: live.session.expiresAt };
}

function sessionOver(): Refusal {
  return new Refusal("session_expired", {
    problem: "The session ended or was revoked while the sign-in was under way.",
  });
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
