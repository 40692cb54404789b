/** Runs a filter on a resource, and finds the terms of one that an index can answer. */

import { foldCase } from "../../base/text.ts";
import { LIMITS } from "./errors.ts";
import type { Comparison, Filter, Operator } from "./filter.ts";
import { assign, invalidValue, listOf } from "./resources.ts";
import { type Attribute, type Complex, pathName, type ResourceType, resolve, type Value } from "./schema.ts";

type Comparable = string | number;

const TESTS: Record<Operator, (held: Comparable, given: Comparable) => boolean> = {
  eq: (held, given) => held === given,
  ne: (held, given) => held !== given,
  co: (held, given) => String(held).includes(String(given)),
  sw: (held, given) => String(held).startsWith(String(given)),
  ew: (held, given) => String(held).endsWith(String(given)),
  gt: (held, given) => held > given,
  ge: (held, given) => held >= given,
  lt: (held, given) => held < given,
  le: (held, given) => held <= given,
};

export function matches(filter: Filter, resource: Complex): boolean {
  switch (filter.op) {
    case "and":
      return filter.filters.every((part) => matches(part, resource));
    case "or":
      return filter.filters.some((part) => matches(part, resource));
    case "not":
      return !matches(filter.filter, resource);
    case "some":
      return valuesAt(filter.path, resource).some((element) => matches(filter.filter, element as Complex));
    case "pr":
      return valuesAt(filter.path, resource).some((value) => value !== "");
    default:
      return compares(filter, valuesAt(filter.path, resource));
  }
}

/** Any one value may satisfy a comparison. An attribute with no value is unequal to everything. */
function compares({ op, path, value }: Comparison, held: Value[]): boolean {
  if (held.length === 0) return op === "ne";
  const attribute = path.at(-1) as Attribute;
  const given = comparable(attribute, value);
  return held.some((one) => TESTS[op](comparable(attribute, one), given));
}

export function comparable({ type, caseExact }: Attribute, value: Value | undefined): Comparable {
  const text = String(value);
  if (type === "dateTime") return Date.parse(text);
  return caseExact ? text : foldCase(text);
}

function valuesAt(path: readonly Attribute[], resource: Complex): Value[] {
  return path.reduce<Value[]>(
    (holders, { name }) => holders.flatMap((holder) => listOf((holder as Complex)[name])),
    [resource],
  );
}

/** An equality on an indexed attribute. The value is folded, unless the attribute is case-exact. */
interface IndexTerm {
  path: string;
  value: string;
}

/**
 * Equalities of which every match must satisfy at least one, or null if the filter needs a scan. They only narrow
 * the search, so the filter must still be run on what they find. `indexed` lists the most selective path first.
 */
export function indexTerms(filter: Filter, indexed: readonly string[], above: Attribute[] = []): IndexTerm[] | null {
  if (filter.op === "some") return indexTerms(filter.filter, indexed, [...above, ...filter.path]);
  if (filter.op === "eq") {
    const path = pathName([...above, ...filter.path]);
    const value = String(comparable(filter.path.at(-1) as Attribute, filter.value));
    return indexed.includes(path) ? [{ path, value }] : null;
  }
  if (filter.op !== "and" && filter.op !== "or") return null;
  const parts = filter.filters.map((part) => indexTerms(part, indexed, above));
  const usable = parts.filter((terms) => terms !== null);
  if (filter.op === "or") return usable.length === parts.length ? usable.flat() : null;
  const rank = (terms: IndexTerm[]): number => Math.max(...terms.map(({ path }) => indexed.indexOf(path)));
  return usable.sort((a, b) => rank(a) - rank(b))[0] ?? null;
}

/**
 * The `value`s of the only elements of a list, such as `members`, that can change whether the filter matches. With
 * them it can be run without the rest of the list. Null if any element could.
 */
export function elementsTested(filter: Filter, list: string): string[] | null {
  if ("filters" in filter) {
    const parts = filter.filters.map((part) => elementsTested(part, list));
    return parts.includes(null) ? null : (parts as string[][]).flat();
  }
  if (filter.op === "not") return elementsTested(filter.filter, list);
  if (filter.path[0]?.name !== list) return [];
  return indexTerms(filter, [`${list}.value`])?.map(({ value }) => value) ?? null;
}

// The `attributes` and `excludedAttributes` parameters (RFC 7644 section 3.9).

type Paths = Attribute[][];

export interface Projection {
  /** Null asks for everything. */
  only: Paths | null;
  except: Paths;
}

/** Each is a list with commas between the names. Unknown names are ignored. */
export function readProjection(type: ResourceType, attributes = "", excludedAttributes = ""): Projection {
  const read = (parameter: string, list: string): Paths => {
    if (list.length > LIMITS.filter) throw invalidValue(parameter, `have at most ${LIMITS.filter} characters`);
    const names = new Set(list.split(",").map((name) => name.trim()));
    return [...names].map((name) => resolve(type, name)).filter((path) => path !== null);
  };
  return {
    only: attributes.trim() ? read("attributes", attributes) : null,
    except: read("excludedAttributes", excludedAttributes),
  };
}

/** Whether any of a top-level attribute is returned, so that a list that is not wanted is never loaded. */
export function returns(projection: Projection, name: string): boolean {
  return within(projection, name) !== null;
}

export function project(attributes: readonly Attribute[], resource: Complex, projection: Projection): Complex {
  const shown: Complex = {};
  for (const attribute of attributes) {
    const value = resource[attribute.name];
    const inner = attribute.returned === "always" ? { only: null, except: [] } : within(projection, attribute.name);
    if (value !== undefined && inner) assign(shown, attribute, narrow(attribute, value, inner));
  }
  return shown;
}

function narrow(attribute: Attribute, value: Value, projection: Projection): Value | undefined {
  if (!attribute.subAttributes || (!projection.only && projection.except.length === 0)) return value;
  if (Array.isArray(value)) return value.flatMap((element) => listOf(narrow(attribute, element, projection)));
  const shown = project(attribute.subAttributes, value as Complex, projection);
  return Object.keys(shown).length > 0 ? shown : undefined;
}

/** The projection inside one attribute, or null if none of it is returned. */
function within({ only, except }: Projection, name: string): Projection | null {
  const below = (paths: Paths): Paths => paths.filter(([first]) => first?.name === name).map((path) => path.slice(1));
  const isWhole = (path: Attribute[]): boolean => path.length === 0;
  const [wanted, unwanted] = [only && below(only), below(except)];
  if (wanted?.length === 0 || unwanted.some(isWhole)) return null;
  return { only: wanted?.some(isWhole) ? null : wanted, except: unwanted };
}
