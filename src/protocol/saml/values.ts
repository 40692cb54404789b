/** The URIs that SAML 2.0 defines and that we use, and its times (SAML core, section 1.3). */
import { quote } from "../../base/diagnosis.ts";
import { DAY } from "../../base/time.ts";
import { attribute, type XmlElement } from "../xml/tree.ts";
import { SamlError } from "./errors.ts";

export const SAML = "urn:oasis:names:tc:SAML:2.0:assertion";
export const SAMLP = "urn:oasis:names:tc:SAML:2.0:protocol";
export const METADATA = "urn:oasis:names:tc:SAML:2.0:metadata";

export const REDIRECT_BINDING = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect";
export const POST_BINDING = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST";

export const STATUS = "urn:oasis:names:tc:SAML:2.0:status:";
export const SUCCESS = `${STATUS}Success`;
export const BEARER = "urn:oasis:names:tc:SAML:2.0:cm:bearer";

export const PERSISTENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent";
export const TRANSIENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";
export const EMAIL_ADDRESS = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress";

const DATE_TIME = /^(\d{4}-\d\d-\d\d)T(\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:\d\d)?$/;

/** An xs:dateTime in milliseconds. A time with no zone is UTC (SAML core 1.3.3). Null for other text. */
export function readTime(value: string): number | null {
  const match = DATE_TIME.exec(value);
  if (!match) return null;
  const [, date = "", time, fraction = "", zone = "Z"] = match;
  const instant = Date.parse(`${date}T${time}.${fraction.padEnd(3, "0").slice(0, 3)}${zone}`);
  // Date.parse would roll 30 February over into March.
  const day = Number(date.slice(-2));
  return Number.isNaN(instant) || (day > 28 && new Date(date).getUTCDate() !== day) ? null : instant;
}

export function parseTime(value: string, name: string): number {
  const instant = readTime(value);
  if (instant !== null) return instant;
  throw new SamlError("malformed", {
    problem: `${name} is not a readable time.`,
    expected: 'a time such as "2026-06-01T12:00:00Z"',
    received: quote(value),
  });
}

export function timeAttribute(element: XmlElement | null, name: string): number | null {
  const value = attribute(element, name);
  return value === null ? null : parseTime(value, name);
}

export function earliest(times: readonly (number | null)[]): number | null {
  return times.reduce((first, time) => (first === null || (time !== null && time < first) ? time : first), null);
}

/**
 * Exactly when the IdP says, with no skew added, or else after 24 hours. The assertion's own lifetime plays no part.
 */
export function sessionEnd(sessionNotOnOrAfter: number | null, now: number): number {
  return sessionNotOnOrAfter ?? now + DAY;
}
