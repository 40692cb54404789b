/**
 * A LogoutRequest can overtake an assertion, and then ends the session that the assertion would begin (SAML core
 * 3.7.3.1). Some IdPs use one SessionIndex again and again, so the times decide too. Both are by the IdP's own clock.
 */
export interface LogoutTimes {
  issuedAt: number;
  /** The end of the request's window, with the skew, by our clock. */
  usableUntil: number;
}

export interface Logout extends LogoutTimes {
  /** Empty means every session. */
  sessionIndexes: string[];
}

export interface AssertedSession {
  sessionIndex: string | null;
  issuedAt: number;
  authenticatedAt: number | null;
}

const MAX_LOGOUTS = 20;
const MAX_INDEX_CHARACTERS = 20_000;

export function rememberLogout(earlier: Logout[] = [], logout: Logout): Logout[] {
  // A request with too many indexes to keep is remembered as one for every session.
  const fits = logout.sessionIndexes.join(" ").length <= MAX_INDEX_CHARACTERS;
  return [...earlier, fits ? logout : { ...logout, sessionIndexes: [] }].slice(-MAX_LOGOUTS);
}

export function isEndedBy(logout: Logout, { sessionIndex, issuedAt, authenticatedAt }: AssertedSession): boolean {
  if (logout.sessionIndexes.length === 0) return issuedAt <= logout.issuedAt;
  if (sessionIndex === null || !logout.sessionIndexes.includes(sessionIndex)) return false;
  const sameAuthentication = Date.now() < logout.usableUntil && (authenticatedAt ?? 0) <= logout.issuedAt;
  return issuedAt <= logout.issuedAt || sameAuthentication;
}
