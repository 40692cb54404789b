/**
 * Which of an app's `pathRules` a request matches. Rules only narrow, so matching too much is safe and matching too
 * little is not. That is the opposite of `publicPaths`, and why the two share no matcher.
 */
import { quoteAll } from "../../base/diagnosis.ts";
import { oncePer } from "../../platform/cache.ts";
import { isListedApp, type ProtectedApp } from "./apps.ts";
import { type Reading, readPath, withinTenant } from "./paths.ts";
import type { PathRule } from "./record.ts";

export interface NumberedRule extends PathRule {
  /** Its place in `pathRules`. */
  index: number;
}

/** All that a rule is matched against. */
export interface RuleTarget {
  /** The request's own path, and any other that it acts on. */
  paths: string[];
  /** Every method that an origin could take it for, in upper case. Null stands for all of them. */
  methods: string[] | null;
}

interface Matcher {
  rule: NumberedRule;
  /** The segments of each of its paths. */
  prefixes: string[][];
}

/** Many servers find a page without its extension. */
const PAGE_EXTENSION = /(?<=.)\.(html?|php|aspx?|jsp)$/;
/** What may follow a name and still lead to it: a format such as ".json", or an NTFS stream such as "::$DATA". */
const SUFFIX = /^\s*[.:]/;

const matchersOf = oncePer((app: ProtectedApp): Matcher[] => {
  const prefixOf = (path: string): string[] =>
    (readPath(asListed(app, path))?.segments ?? []).map((segment) => segment.replace(PAGE_EXTENSION, ""));
  // A rule may date from before the tenant had a subdomain, when its paths were those below the tenant's own.
  const bases = app.onBaseHost || isListedApp(app) ? [[]] : [[], app.tenant.key.split("/")];
  const { pathRules = [] } = app.rules;
  return pathRules.map((rule, index) => ({
    rule: { ...rule, index },
    prefixes: rule.paths.map(prefixOf).flatMap((prefix) => bases.map((base) => [...base, ...prefix])),
  }));
});

export function matchingRules(app: ProtectedApp, { paths, methods }: RuleTarget): NumberedRule[] {
  const readings = paths.map((path) => readPath(asListed(app, path)));
  const onWholeTree = methods?.some(isCopyOrMove) ?? false;
  const matched: NumberedRule[] = [];
  for (const { rule, prefixes } of matchersOf(app)) {
    if (coversAny(readings, prefixes, onWholeTree) && hasMethod(rule, methods)) matched.push(rule);
  }
  return matched;
}

/** These carry along all that lies below the paths that they name (RFC 4918, sections 9.8 and 9.9). */
export function isCopyOrMove(method: string): boolean {
  return method === "COPY" || method === "MOVE";
}

function asListed({ onBaseHost, tenant }: ProtectedApp, path: string): string {
  return onBaseHost ? withinTenant(tenant.key, path) : path;
}

function hasMethod({ methods: listed }: PathRule, methods: string[] | null): boolean {
  if (!listed || !methods) return true;
  return methods.some((method) => listed.includes(method) || (method === "HEAD" && listed.includes("GET")));
}

/** A path that cannot be read could be any. */
function coversAny(readings: (Reading | null)[], prefixes: string[][], onWholeTree: boolean): boolean {
  for (const reading of readings) {
    for (const prefix of prefixes) if (reading === null || covers(prefix, reading, onWholeTree)) return true;
  }
  return false;
}

function covers(prefix: string[], { segments, mayDrop }: Reading, onWholeTree: boolean): boolean {
  let found = 0;
  for (const segment of segments) {
    const name = prefix[found];
    if (name === undefined) return true;
    if (segment.startsWith(name) && (segment === name || SUFFIX.test(segment.slice(name.length)))) found++;
    else if (!mayDrop) return false;
  }
  // A folder is served by its index page.
  return onWholeTree || found === prefix.length || (found === prefix.length - 1 && prefix[found] === "index");
}

/** How pages, events and access checks name a rule. */
export function nameOfRule({ index, paths, methods }: NumberedRule): string {
  return `pathRules[${index}], for ${methods ? `${methods.join(", ")} on ` : ""}${quoteAll(paths)}`;
}
