/**
 * Which of an app's `pathRules` a request matches. Rules only narrow, so matching too much is safe and matching too
 * little is not. That is the opposite of `publicPaths`, and why the two share no matcher.
 */
import { quoteAll } from "../base/diagnosis.ts";
import { oncePer } from "../platform/cache.ts";
import { isListedApp, type ProtectedApp } from "./apps.ts";
import { type Reading, readingsOf, readPath, SCRIPT, withinTenant } from "./paths.ts";
import type { PathRule } from "./record.ts";

const READS = ["GET", "HEAD", "OPTIONS", "TRACE", "PROPFIND", "REPORT", "SEARCH", "QUERY"];
/** Each of these means only itself. Nobody knows what an app does with any other write. */
export const PLAIN_WRITES = ["POST", "PUT", "PATCH", "DELETE"];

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
  /** Whether it also acts on all that lies below those paths. */
  onWholeTree: boolean;
}

/** One of a rule's paths. */
interface Prefix {
  names: string[];
  /** The last name without its extension, if it has one. Apache and Rails serve "/report.csv" for "/report" too. */
  stem: string | undefined;
}

interface Matcher {
  rule: NumberedRule;
  prefixes: Prefix[];
}

/** Many servers find a page or a script without its extension, and then also take a path after it. */
const PAGE_EXTENSION = new RegExp(`(?<=.)\\.(x?html?|${SCRIPT})$`);
/** What may follow a name and still lead to it: a format such as ".json", or an NTFS stream such as "::$DATA". */
const SUFFIX = /^\s*[.:]/;
/** The pages that stand for their folder. */
const DEFAULT_DOCUMENTS = ["index", "default"];
/** Windows also knows "administrator" as "admini~1", or by two letters and a hash, as "ad3f1c~1". */
const SHORT_NAME = /^([^.]{0,6})~\d+(\.|$)/;

const matchersOf = oncePer((app: ProtectedApp): Matcher[] => {
  // A rule may date from before the tenant had a subdomain, when its paths were those below the tenant's own.
  const bases = app.onBaseHost || isListedApp(app) ? [[]] : [[], app.tenant.key.split("/")];
  const prefixesOf = (path: string): Prefix[] => {
    // "index.php" is sent every path in its folder that no file has, so it need not be named.
    const segments = (readPath(asListed(app, path))?.segments ?? []).filter((segment) => segment !== "index.php");
    const names = segments.map((segment) => segment.replace(PAGE_EXTENSION, ""));
    const stem = /^(.+?)(\.[a-z][a-z0-9]*)+$/.exec(names.at(-1) ?? "")?.[1];
    return bases.map((base) => ({ names: [...base, ...names], stem }));
  };
  const { pathRules = [] } = app.rules;
  return pathRules.map((rule, index) => ({ rule: { ...rule, index }, prefixes: rule.paths.flatMap(prefixesOf) }));
});

export function matchingRules(app: ProtectedApp, { paths, methods, onWholeTree }: RuleTarget): NumberedRule[] {
  const readings = paths.flatMap((path) => readingsOf(asListed(app, path)));
  const matched: NumberedRule[] = [];
  for (const { rule, prefixes } of matchersOf(app)) {
    if (coversAny(readings, prefixes, onWholeTree) && hasMethod(rule, methods)) matched.push(rule);
  }
  return matched;
}

function asListed({ onBaseHost, tenant }: ProtectedApp, path: string): string {
  return onBaseHost ? withinTenant(tenant.key, path) : path;
}

function hasMethod({ methods: listed }: PathRule, methods: string[] | null): boolean {
  return !listed || !methods || methods.some((method) => listed.some((one) => countsAs(method, one)));
}

function countsAs(method: string, listed: string): boolean {
  if (method === listed) return true;
  if (listed === "GET") return READS.includes(method) || isCopyOrMove(method);
  return !READS.includes(listed) && !READS.includes(method) && !PLAIN_WRITES.includes(method);
}

/** These read, and carry along all that lies below the paths that they name (RFC 4918, sections 9.8 and 9.9). */
export function isCopyOrMove(method: string): boolean {
  return method === "COPY" || method === "MOVE";
}

/** A path that cannot be read could be any. */
function coversAny(readings: (Reading | null)[], prefixes: Prefix[], onWholeTree: boolean): boolean {
  for (const reading of readings) {
    for (const prefix of prefixes) if (reading === null || covers(prefix, reading, onWholeTree)) return true;
  }
  return false;
}

function covers({ names, stem }: Prefix, { segments, mayDrop, hasShortName }: Reading, onWholeTree: boolean): boolean {
  let found = 0;
  for (const segment of segments) {
    const name = names[found];
    if (name === undefined) return true;
    const isFormat = stem && found === names.length - 1 && segment === segments.at(-1) && leadsTo(stem, segment);
    if (isFormat || leadsTo(name, segment) || (hasShortName && mayShorten(name, segment))) found++;
    else if (!mayDrop) return false;
  }
  if (onWholeTree || found === names.length) return true;
  return found === names.length - 1 && DEFAULT_DOCUMENTS.includes(stem ?? names[found] ?? "");
}

function leadsTo(name: string, segment: string): boolean {
  return segment.startsWith(name) && (segment === name || SUFFIX.test(segment.slice(name.length)));
}

function mayShorten(name: string, segment: string): boolean {
  const start = SHORT_NAME.exec(segment)?.[1]?.replace(/[0-9a-f]{4}$/, "");
  // Windows leaves out or replaces other characters, so only a name's first plain ones tell anything.
  const [plain = ""] = /^[a-z0-9_-]*/.exec(name) ?? [];
  return start !== undefined && (plain.startsWith(start) || (plain !== name && start.startsWith(plain)));
}

/** How pages, events and access checks name a rule. */
export function nameOfRule({ index, paths, methods }: NumberedRule): string {
  return `pathRules[${index}], for ${methods ? `${methods.join(", ")} on ` : ""}${quoteAll(paths)}`;
}
