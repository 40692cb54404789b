/** Between a tenant's settings and the flat text of the "Apps and rules" form. */

import type { AppRules, Settings } from "../../state/tenants/record.ts";
import { attributesToValues, valuesToAttributes } from "../setup/attribute-form.tsx";
import { claimsToValues, valuesToClaims } from "../setup/claims-form.tsx";
import { linesOf, type Values } from "../ui/forms.tsx";

const ALLOW_LISTS = ["groups", "emails", "emailDomains"] as const;
const TEXTS = ["name", "landingUrl", "inheritAccountsFrom", "unsolicited"] as const;
const SWITCHES = ["signRequests", "requireEncryption", "allowLegacyAlgorithms"] as const;
const NUMBERS = ["clockSkewSeconds", "sessionCacheSeconds"] as const;
const TOKEN_LIMITS = ["maxDays", "maxDaysSinceSignIn"] as const;
const APP_SWITCHES = ["keepFragments", "rewriteOriginHeader"] as const;
const SERVICE = "service:";

const on = (value: unknown): string => (value ? "on" : "");

export function settingsToValues(settings: Settings): Values {
  const { managedUsers, apps = [] } = settings;
  return Object.fromEntries([
    ...[...TEXTS, ...NUMBERS].map((name) => [name, String(settings[name] ?? "")]),
    ...SWITCHES.map((name) => [name, on(settings[name])]),
    ...Object.entries(attributesToValues(settings)),
    ["tokensOn", on(settings.tokens)],
    ...TOKEN_LIMITS.map((name) => [`tokens.${name}`, String(settings.tokens?.[name] ?? "")]),
    ["managed", on(managedUsers)],
    ["managedUsers.shortcode", managedUsers?.shortcode ?? ""],
    ["managedUsers.publishKeys", on(managedUsers?.publishKeys)],
    ["managedUsers.keysMaxAgeDays", String(managedUsers?.keysMaxAgeDays ?? "")],
    ...Object.entries(claimsToValues(settings)),
    ...rulesToValues("", settings),
    ...apps.flatMap((app, index) => [[`apps[${index}].url`, app.url], ...rulesToValues(`apps[${index}].`, app)]),
  ]);
}

function rulesToValues(prefix: string, rules: AppRules): string[][] {
  const { origin, allow, publicPaths, webSocketOrigins } = rules;
  // Whatever is given an origin here is a new app, and a new app keeps fragments.
  const switches = origin ? rules : { keepFragments: true, ...rules };
  const lists = {
    publicPaths,
    webSocketOrigins,
    ...Object.fromEntries(ALLOW_LISTS.map((name) => [`allow.${name}`, allow?.[name]])),
  };
  return [
    [`${prefix}origin`, typeof origin === "object" ? SERVICE + origin.service : (origin ?? "")],
    [`${prefix}restricted`, on(allow)],
    ...APP_SWITCHES.map((name) => [prefix + name, on(switches[name])]),
    ...Object.entries(lists).map(([name, list]) => [prefix + name, list?.join("\n") ?? ""]),
  ];
}

/** How many apps the form holds. */
export function countApps(values: Values): number {
  let count = 0;
  while (`apps[${count}].url` in values) count++;
  return count;
}

/** Drops the apps that are blank or marked for removal and renumbers the rest, so that errors find their fields. */
export function withoutDroppedApps(values: Values): Values {
  const kept = Array.from({ length: countApps(values) }, (_, index) => `apps[${index}].`).filter(
    (prefix) => !values[`${prefix}remove`] && (values[`${prefix}url`] || values[`${prefix}origin`]),
  );
  return Object.fromEntries(
    Object.entries(values).flatMap(([name, value]) => {
      const prefix = /^apps\[\d+\]\./.exec(name)?.[0];
      if (!prefix) return [[name, value]];
      return kept.includes(prefix) ? [[`apps[${kept.indexOf(prefix)}].${name.slice(prefix.length)}`, value]] : [];
    }),
  );
}

/** Unchecked: the result goes through the same validation as the API's input. */
export function valuesToSettings(values: Values): Record<string, unknown> {
  const number = (name: string): number | undefined => (values[name] ? Number(values[name]) : undefined);
  const apps = Array.from({ length: countApps(values) }, (_, index) => ({
    url: values[`apps[${index}].url`],
    ...valuesToRules(`apps[${index}].`, values),
  }));
  const managedUsers = {
    shortcode: values["managedUsers.shortcode"] || undefined,
    publishKeys: values["managedUsers.publishKeys"] === "on",
    keysMaxAgeDays: number("managedUsers.keysMaxAgeDays"),
  };
  return {
    ...Object.fromEntries(TEXTS.map((name) => [name, values[name] || undefined])),
    ...Object.fromEntries(NUMBERS.map((name) => [name, number(name)])),
    ...Object.fromEntries(SWITCHES.map((name) => [name, values[name] === "on"])),
    ...valuesToClaims(values),
    ...valuesToRules("", values),
    apps: apps.length > 0 ? apps : undefined,
    ...valuesToAttributes(values),
    tokens: values.tokensOn
      ? Object.fromEntries(TOKEN_LIMITS.map((name) => [name, number(`tokens.${name}`)]))
      : undefined,
    managedUsers: values.managed ? managedUsers : undefined,
  };
}

export function valuesToRules(prefix: string, values: Values): Record<string, unknown> {
  const list = (name: string): string[] | undefined => linesOf(values[prefix + name]);
  const origin = values[`${prefix}origin`] || undefined;
  const allow = Object.fromEntries(ALLOW_LISTS.map((name) => [name, list(`allow.${name}`)]));
  // A list that was filled in restricts, even if its box was not ticked.
  const restricted = values[`${prefix}restricted`] || Object.values(allow).some(Boolean);
  return {
    origin: origin?.startsWith(SERVICE) ? { service: origin.slice(SERVICE.length) } : origin,
    allow: restricted ? allow : undefined,
    publicPaths: list("publicPaths"),
    webSocketOrigins: list("webSocketOrigins"),
    ...Object.fromEntries(APP_SWITCHES.map((name) => [name, origin && values[prefix + name] ? true : undefined])),
  };
}
