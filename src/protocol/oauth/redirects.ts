/** The redirect URIs of public clients, which have no secret and so are trusted only for where they receive a code. */

export const MAX_REDIRECT_LENGTH = 512;

const LOOPBACK_HOSTS = ["127.0.0.1", "[::1]", "localhost"];
/** A browser acts on these itself, or would send the code in the clear. Any other scheme belongs to an installed app. */
const UNSAFE_SCHEME = /^(about|blob|data|file|filesystem|ftp|http|intent|javascript|vbscript|view-source|wss?):$/;

/** Whether a code could be sent there at all: RFC 6749, section 3.1.2, and RFC 8252, section 7. */
export function isUsableRedirect(text: string): boolean {
  // Parsers disagree about backslashes and spaces, and a wildcard would only look as if it matched.
  const url = text.length <= MAX_REDIRECT_LENGTH && /^[!-~]+$/.test(text) && !/[#\\*]/.test(text) && URL.parse(text);
  if (!url || url.username || url.password) return false;
  if (url.protocol === "https:") return /^https:\/\/[^/]/i.test(text);
  return withoutPort(text) !== null || !UNSAFE_SCHEME.test(url.protocol);
}

/** RFC 8252, section 7.3: a program on the person's own computer, on whichever port was free. */
export function isLoopbackRedirect(text: string): boolean {
  return isUsableRedirect(text) && withoutPort(text) !== null;
}

/** Character for character, but for a loopback port. */
export function isSameRedirect(registered: string, given: string): boolean {
  return (withoutPort(registered) ?? registered) === (withoutPort(given) ?? given);
}

/** What a person can judge a redirect by: its host, and its scheme where that hands the code to an installed app. */
export function hostOfRedirect(text: string): string {
  const { protocol, host } = new URL(text);
  return /^https?:$/.test(protocol) ? host : `${protocol}${host && `//${host}`}`;
}

/** Null unless the text itself spells a loopback host, so that no parser can find another in it. */
function withoutPort(text: string): string | null {
  const [, scheme, host = "", rest = ""] = /^(https?:\/\/)(\[::1\]|[^/?:]+)(?::\d{1,5})?([/?].*)?$/.exec(text) ?? [];
  return LOOPBACK_HOSTS.includes(host) ? scheme + host + (rest || "/") : null;
}
