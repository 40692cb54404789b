/** Reads the body of a POST or a PUT. Unknown and read-only attributes are dropped. */

import { ScimError } from "./errors.ts";
import { LIMITS } from "./limits.ts";
import {
  type Attribute,
  type Complex,
  GROUP,
  isCoreSchema,
  MEMBERS,
  type ResourceType,
  resolve,
  USER,
} from "./schema.ts";
import { assign, field, invalidValue, isObject, listOf, readValue } from "./values.ts";

/** The attributes that samlgate acts on. The others are stored beside them and returned as they came. */
export type UserAttributes = {
  userName: string;
  externalId?: string;
  active?: boolean;
  displayName?: string;
  name?: { formatted?: string; givenName?: string; familyName?: string };
  emails?: { value?: string; primary?: boolean }[];
};

export type GroupAttributes = { displayName: string; externalId?: string };

export function readUser(body: unknown): UserAttributes {
  const user = readAttributes(USER, body) as UserAttributes;
  if (JSON.stringify(user).length > LIMITS.user) throw invalidValue("User", `have at most ${LIMITS.user} characters`);
  return user;
}

/** No id is in both sets. */
export interface MembersChange {
  /** Everyone who is not in `add` leaves. */
  replace: boolean;
  add: Set<string>;
  remove: Set<string>;
}

export interface GroupChange {
  attributes: GroupAttributes;
  members: MembersChange;
}

/** A group that is sent without `members` has none, which is how authentik empties one. */
export function readGroup(body: unknown): GroupChange {
  return {
    attributes: readAttributes(GROUP, body) as GroupAttributes,
    members: { replace: true, add: new Set(readMemberIds(field(body, "members"))), remove: new Set() },
  };
}

/** A member that cannot be read is an error, because skipping it would acknowledge a removal that was not made. */
export function readMemberIds(members: unknown): string[] {
  return listOf(members).map((member) => {
    const id = field(member, "value") ?? member;
    if (typeof id === "string" && id.length <= LIMITS.identifier) return id;
    throw invalidValue("members", "each have a user's id as its value");
  });
}

/** An object's entries, with any that are nested under the core schema's URN lifted to the top. */
export function entriesOf(type: ResourceType, body: unknown): [string, unknown][] {
  if (!isObject(body)) throw new ScimError("invalidSyntax", `A ${type.name} must be a JSON object.`, "Send one.");
  return Object.entries(body).flatMap(([key, value]): [string, unknown][] =>
    isCoreSchema(type, key) && isObject(value) ? Object.entries(value) : [[key, value]],
  );
}

function readAttributes(type: ResourceType, body: unknown): Complex {
  const resource: Complex = {};
  for (const [key, raw] of entriesOf(type, body)) {
    const path = resolve(type, key);
    if (!path || path[0] === MEMBERS || path.some(({ mutability }) => mutability === "readOnly")) continue;
    const [attribute, parents] = [path.at(-1) as Attribute, path.slice(0, -1)];
    if (parents.some(({ multiValued }) => multiValued)) continue;
    const value = readValue(attribute, raw);
    if (value !== undefined) assign(parents.reduce(childOf, resource), attribute, value);
  }
  for (const { name, required } of type.core) {
    if (required && !String(resource[name] ?? "").trim()) throw invalidValue(name, "be given, and not be blank");
  }
  return resource;
}

/** The complex value of an attribute, made if there is none yet. */
export function childOf(holder: Complex, { name }: Attribute): Complex {
  holder[name] ??= {};
  return holder[name] as Complex;
}
