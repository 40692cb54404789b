/** An app's `originHeaders`: which names and claims it may use, and the values of its secrets. */
import { oncePer } from "../platform/cache.ts";
import { Refusal } from "../platform/refusal.ts";

/** `secret` is the name of a Worker secret. */
export type HeaderSource = { claim: string } | { secret: string };

interface WithHeaders {
  originHeaders?: Record<string, HeaderSource>;
}

export type HeaderList = [name: string, value: string][];

export const HEADER_CLAIMS = ["sub", "member_id", "email", "name", "preferred_username", "groups"] as const;
export const ATTRIBUTE_CLAIM = "attributes.";
/** The prefix keeps MASTER_KEY and the Worker's other secrets out of any setting's reach. */
export const SECRET_NAME = /^ORIGIN_[A-Za-z0-9_]{1,57}$/;

const FRAMING = [
  "connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|sec-websocket-.*",
  "host|expect|content-(length|type|encoding|range)",
];
const SET_BY_PROXY = [
  "x-samlgate.*|x-forwarded-(user|email|preferred-username|groups(-overflow)?|host|proto|for)|forwarded|x-real-ip",
  "cookie|cache-control|pragma|origin|referer|destination|if|cf-(connecting-ip|ray|visitor|worker)",
];
const RESERVED = new RegExp(`^(${[...FRAMING, ...SET_BY_PROXY].join("|")})$`);

/** Many servers fold the case of a header's name, and any punctuation in it into one character. */
export function foldHeaderName(name: string): string {
  return name.toLowerCase().replace(/[^a-z0-9]/g, "-");
}

export function isReservedHeader(name: string): boolean {
  return RESERVED.test(foldHeaderName(name));
}

/** Each header that carries a secret, with the name of that secret. */
export const secretNames: (rules: WithHeaders) => [header: string, secret: string][] = oncePer(
  ({ originHeaders = {} }) =>
    Object.entries(originHeaders).flatMap(([header, source]): [string, string][] =>
      "secret" in source ? [[header, source.secret]] : [],
    ),
);

/** Null when the Worker has no such secret, or one that cannot be a header's value. */
export function originSecret(env: object, name: string): string | null {
  const value: unknown = SECRET_NAME.test(name) ? Reflect.get(env, name) : null;
  // A piped secret often ends in a newline.
  return typeof value === "string" && /^[ -~]+$/.test(value.trim()) ? value.trim() : null;
}

/** The headers that go with every request to the app's origin. It throws while a secret is missing. */
export function secretHeaders(env: object, rules: WithHeaders): HeaderList {
  return secretNames(rules).map(([header, name]) => {
    const value = originSecret(env, name);
    if (value !== null) return [header, value];
    throw new Refusal("misconfigured", {
      problem: `The secret ${name}, which originHeaders names, is missing or is not one line of ASCII.`,
      fix: `Make it with: samlgate origin-secret ${name}`,
    });
  });
}
