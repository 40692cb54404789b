/** Users and groups as SCIM resources, and reading and searching them (RFC 7644 section 3.4) through one interface. */

import { quote } from "../../base/diagnosis.ts";
import { iso } from "../../base/time.ts";
import { pacer } from "../../platform/turns.ts";
import { LIMITS, ScimError } from "../../protocol/scim/errors.ts";
import { parseFilter } from "../../protocol/scim/filter.ts";
import {
  elementsTested,
  indexTerms,
  matches,
  type Projection,
  project,
  readProjection,
  returns,
} from "../../protocol/scim/query.ts";
import { field, invalidValue, listOf } from "../../protocol/scim/resources.ts";
import { type Complex, GROUP, listResponse, type ResourceType, USER } from "../../protocol/scim/schema.ts";
import { isOktaId, isStableExternalId } from "../directory/ids.ts";
import { GROUP_INDEXES, type Reference, type ScimGroup } from "../directory/scim-groups.ts";
import { type ScimUser, USER_INDEXES } from "../directory/scim-users.ts";
import type { Sync } from "./request.ts";

/** Resources are known by their numbers here, and loaded one at a time, so a search never holds many. */
export interface Collection {
  type: ResourceType;
  /** The attribute that is kept as rows, and loaded only when it is wanted. */
  list: "groups" | "members";
  indexed: string[];
  count(): number;
  page(offset: number, limit: number): number[];
  find(path: string, value: string, limit: number): number[];
  /** `elements` are the IDs that are wanted in the list. Undefined if the resource has been deleted. */
  load(number: number, elements: string[]): Complex | undefined;
  /** The whole of its list, a slice at a time. */
  slices(number: number): Iterable<Complex[]>;
}

export function users({ storage, issuer, base, record }: Sync): Collection {
  const { scimUsers, scimGroups } = storage.directory;
  const groupsOf = (user: number): Complex[] => referring(scimGroups.ofUser(user), `${base}/Groups`, "direct");
  // Okta would give an inactive user that it finds to a new hire, and send back the leaver's ID. Finding none, it posts
  // the ID of whoever is coming. Entra ID must find its inactive users.
  const isHidden = ({ attributes: { active, externalId = "" } }: ScimUser): boolean =>
    !active && isOktaId(externalId) && isStableExternalId(externalId, record.settings);
  const named = (userName: string): number[] => {
    const user = scimUsers.named(issuer, userName).find((one) => !isHidden(one));
    return user ? [user.number] : [];
  };
  return {
    type: USER,
    list: "groups",
    indexed: ["userName", ...Object.keys(USER_INDEXES)],
    count: () => scimUsers.count(issuer),
    page: (offset, limit) => scimUsers.page(issuer, offset, limit),
    find: (path, value, limit) =>
      path === "userName" ? named(value) : scimUsers.find(issuer, path as keyof typeof USER_INDEXES, value, limit),
    load(number, elements) {
      const user = scimUsers.byNumber(number);
      return (
        user && resource(USER, base, user, { ...user.attributes, groups: elements.length > 0 ? groupsOf(number) : [] })
      );
    },
    slices: (number) => [groupsOf(number)],
  };
}

export function groups({ storage, issuer, base }: Sync): Collection {
  const { scimGroups } = storage.directory;
  const asMembers = (found: Reference[]): Complex[] => referring(found, `${base}/Users`, "User");
  const numbers = (found: ScimGroup[]): number[] => found.map(({ number }) => number);
  return {
    type: GROUP,
    list: "members",
    indexed: Object.keys(GROUP_INDEXES),
    count: () => scimGroups.count(issuer),
    page: (offset, limit) => numbers(scimGroups.page(issuer, offset, limit)),
    find: (path, value, limit) => numbers(scimGroups.find(issuer, path as keyof typeof GROUP_INDEXES, value, limit)),
    load(number, elements) {
      const group = scimGroups.byNumber(number);
      if (!group) return undefined;
      // authentik adds nobody to a group whose `members` is absent, so an empty list is sent too.
      const members = elements.length > 0 ? asMembers(scimGroups.members(group, elements)) : [];
      return resource(GROUP, base, group, {
        displayName: group.displayName,
        externalId: group.externalId ?? undefined,
        members,
      });
    },
    *slices(number) {
      for (const slice of scimGroups.memberSlices(number)) yield asMembers(slice);
    },
  };
}

/** RFC 7643 sections 4.1.2 and 4.2. */
function referring(references: Reference[], endpoint: string, type: string): Complex[] {
  return references.map(({ value, display }) => ({ value, $ref: `${endpoint}/${value}`, type, display }));
}

function resource(type: ResourceType, base: string, row: ScimUser | ScimGroup, attributes: Complex): Complex {
  const extensions = type.extensions.map(({ name }) => name).filter((name) => name in attributes);
  return {
    schemas: [type.schema, ...extensions],
    id: row.id,
    ...attributes,
    meta: {
      resourceType: type.name,
      created: iso(row.createdAt),
      lastModified: iso(row.modifiedAt),
      location: `${base}/${type.name}s/${row.id}`,
    },
  };
}

const DEFAULT_COUNT = 100;
/** Work is reckoned in rows of a list. A resource costs about as much as ten, and this much text as one. */
const ROWS_IN_SLICE = 4000;
const RESOURCE_ROWS = 10;
const CHARACTERS_PER_ROW = 200;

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

/** The resource as JSON, or undefined if it has been deleted. A group can have everyone, so its list is written in slices. */
export async function show(
  collection: Collection,
  number: number,
  projection: Projection,
  pace = pacer(ROWS_IN_SLICE),
): Promise<string | undefined> {
  const { type, list } = collection;
  const resource = collection.load(number, []);
  if (!resource) return undefined;
  const shown = project(type.attributes, resource, projection);
  if (!returns(projection, list)) return JSON.stringify(shown);
  const parts: string[] = [];
  for (const slice of collection.slices(number)) {
    const elements = listOf(project(type.attributes, { [list]: slice }, projection)[list]);
    if (elements.length > 0) parts.push(JSON.stringify(elements).slice(1, -1));
    await pace(slice.length);
  }
  return withList(shown, list, parts);
}

/** An object as JSON, with a list whose elements are JSON already. Adding strings, unlike joining them, copies nothing. */
function withList(holder: object, name: string, parts: string[]): string {
  const elements = parts.reduce((all, part) => (all ? `${all},${part}` : part), "");
  return `${JSON.stringify({ ...holder, [name]: undefined }).slice(0, -1)},"${name}":[${elements}]}`;
}

/** A ListResponse as JSON. */
export async function search(collection: Collection, parameters: unknown): Promise<string> {
  const pace = pacer(ROWS_IN_SLICE);
  // RFC 7644 section 3.4.2.4 has values that are out of range read as the nearest that is not.
  const startIndex = Math.max(integer(parameters, "startIndex") ?? 1, 1);
  const count = Math.min(Math.max(integer(parameters, "count") ?? DEFAULT_COUNT, 0), LIMITS.page);
  const projection = projectionIn(collection, parameters);
  const filter = text(parameters, "filter");
  const found = filter === undefined ? null : await matching(collection, filter, pace);
  const numbers = found?.slice(startIndex - 1, startIndex - 1 + count) ?? collection.page(startIndex - 1, count);
  const total = found?.length ?? collection.count();

  const resources: string[] = [];
  let size = 0;
  // A page may be shorter than was asked for, but a group's members are never cut short.
  for (const number of numbers) {
    if (size > LIMITS.pageSize) break;
    const resource = await show(collection, number, projection, pace);
    if (resource) resources.push(resource);
    size += resource?.length ?? 0;
    await pace(RESOURCE_ROWS + (resource?.length ?? 0) / CHARACTERS_PER_ROW);
  }
  return withList(listResponse(resources, total, startIndex), "Resources", resources);
}

async function matching(collection: Collection, source: string, pace: ReturnType<typeof pacer>): Promise<number[]> {
  const filter = parseFilter(collection.type, source);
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
  const found: number[] = [];
  for (const number of [...new Set(candidates)].sort((a, b) => a - b)) {
    const resource = collection.load(number, elements ?? []);
    if (!resource) continue;
    const list = listOf(resource[collection.list]) as Complex[];
    for (const slice of elements ? [] : collection.slices(number)) {
      spend(slice.length);
      list.push(...slice);
    }
    if (matches(filter, resource)) found.push(number);
    // Each term of a long filter may look at each element.
    await pace((RESOURCE_ROWS + list.length) * (1 + source.length / CHARACTERS_PER_ROW));
  }
  return found;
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
