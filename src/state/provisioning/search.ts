/** Reading one resource, and listing or filtering many (RFC 7644 section 3.4). */
import { quote } from "../../base/diagnosis.ts";
import { listResponse } from "../../protocol/scim/discovery.ts";
import { ScimError } from "../../protocol/scim/errors.ts";
import { type Filter, parseFilter } from "../../protocol/scim/filter.ts";
import { LIMITS } from "../../protocol/scim/limits.ts";
import { elementsTested, indexTerms, matches } from "../../protocol/scim/match.ts";
import { type Projection, project, readProjection, returns } from "../../protocol/scim/projection.ts";
import type { Complex } from "../../protocol/scim/schema.ts";
import { field, invalidValue, listOf } from "../../protocol/scim/values.ts";
import type { Collection } from "./collections.ts";

const DEFAULT_COUNT = 100;

/** `parameters` is a query string's, or the body of a POST to `.search`. */
export function projectionIn({ type }: Collection, parameters: unknown): Projection {
  return readProjection(type, text(parameters, "attributes"), text(parameters, "excludedAttributes"));
}

export function numberOf(collection: Collection, id: string): number {
  const [number] = collection.find("id", id, 1);
  if (number !== undefined) return number;
  const fix = "If it should exist, have the IdP provision it again.";
  throw new ScimError("notFound", `There is no ${collection.type.name} with the id ${quote(id)}.`, fix);
}

export function show(collection: Collection, number: number, projection: Projection): Complex {
  const resource = collection.load(number, returns(projection, collection.list) ? null : []);
  return project(collection.type.attributes, resource, projection);
}

export function search(collection: Collection, parameters: unknown): object {
  // RFC 7644 section 3.4.2.4 has values that are out of range read as the nearest that is not.
  const startIndex = Math.max(integer(parameters, "startIndex") ?? 1, 1);
  const count = Math.min(Math.max(integer(parameters, "count") ?? DEFAULT_COUNT, 0), LIMITS.page);
  const projection = projectionIn(collection, parameters);
  const filter = text(parameters, "filter");
  const found = filter === undefined ? null : matching(collection, parseFilter(collection.type, filter));
  const numbers = found?.slice(startIndex - 1, startIndex - 1 + count) ?? collection.page(startIndex - 1, count);

  const resources: Complex[] = [];
  let size = 0;
  // A page may be shorter than was asked for, but a group's members are never cut short.
  for (const number of numbers) {
    if (size > LIMITS.pageSize) break;
    resources.push(show(collection, number, projection));
    size += JSON.stringify(resources.at(-1)).length;
  }
  return listResponse(resources, found?.length ?? collection.count(), startIndex);
}

function matching(collection: Collection, filter: Filter): number[] {
  let rows = 0;
  const spend = (more: number): void => {
    rows += more;
    if (rows <= LIMITS.scan) return;
    const fix = `Use eq on one of ${collection.indexed.join(", ")}, or page with no filter.`;
    throw new ScimError("tooMany", `The filter would read more than ${LIMITS.scan} rows.`, fix);
  };
  const terms = indexTerms(filter, collection.indexed);
  if (!terms) spend(collection.count());
  const candidates =
    terms?.flatMap(({ path, value }) => {
      const numbers = collection.find(path, value, LIMITS.scan + 1);
      spend(numbers.length);
      return numbers;
    }) ?? collection.page(0, LIMITS.scan);

  const elements = elementsTested(filter, collection.list);
  return [...new Set(candidates)]
    .sort((a, b) => a - b)
    .filter((number) => {
      const resource = collection.load(number, elements);
      if (!elements) spend(listOf(resource[collection.list]).length);
      return matches(filter, resource);
    });
}

function text(parameters: unknown, name: string): string | undefined {
  const values = listOf(field(parameters, name.toLowerCase()));
  if (values.some((value) => typeof value === "object")) throw invalidValue(name, "be text");
  return values.length > 0 ? values.join() : undefined;
}

function integer(parameters: unknown, name: string): number | undefined {
  const value = text(parameters, name);
  if (value && !/^-?\d{1,15}$/.test(value)) throw invalidValue(name, "be a whole number");
  return value ? Number(value) : undefined;
}
