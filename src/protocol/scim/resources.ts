/** Reads untrusted JSON as the values that the schema names, in the loose forms that IdPs send them. */
import { quote } from "../../base/diagnosis.ts";
import { LIMITS, ScimError } from "./errors.ts";
import {
  type Attribute,
  type Complex,
  GROUP,
  isCoreSchema,
  MEMBERS,
  named,
  type ResourceType,
  resolve,
  USER,
  type Value,
} from "./schema.ts";

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** The property of a message with this lower-case name, in whatever case it was sent. Null counts as absent. */
export function field(message: unknown, name: string): unknown {
  if (!isObject(message)) return undefined;
  return Object.entries(message).findLast(([key]) => key.toLowerCase() === name)?.[1] ?? undefined;
}

export function listOf<T>(value: T | T[] | undefined | null): T[] {
  if (value === undefined || value === null) return [];
  return Array.isArray(value) ? value : [value];
}

export function invalidValue(name: string, rule: string): ScimError {
  return new ScimError(
    "invalidValue",
    `${quote(name)} must ${rule}.`,
    "Correct the value, or its mapping, at the IdP.",
  );
}

export function readBoolean(raw: unknown): boolean | undefined {
  if (typeof raw === "boolean") return raw;
  return typeof raw === "string" && /^(true|false)$/i.test(raw) ? raw.length === 4 : undefined;
}

/** Undefined for null, an empty list and an empty object, which all mean unset (RFC 7643 section 2.5). */
export function readValue(attribute: Attribute, raw: unknown): Value | undefined {
  if (!attribute.multiValued) return readOne(attribute, unwrap(attribute, raw));
  const values = listOf(raw);
  if (values.length > LIMITS.values) throw invalidValue(attribute.name, `have at most ${LIMITS.values} values`);
  const read = values.map((value) => readOne(attribute, value)).filter((value) => value !== undefined);
  return read.length > 0 ? withLastPrimary(read) : undefined;
}

/** At most one value may be primary (RFC 7643 section 2.4). PingFederate can mark two. */
function withLastPrimary(values: Value[]): Value[] {
  const isPrimary = (value: unknown): value is Complex => isObject(value) && value.primary === true;
  const last = values.findLast(isPrimary);
  return values.map((value) => (isPrimary(value) && value !== last ? { ...value, primary: false } : value));
}

/** Entra ID wraps `manager` in a list, and its older connector wraps every value as `[{ value }]`. */
export function unwrap({ name, subAttributes }: Attribute, raw: unknown): unknown {
  if (!Array.isArray(raw)) return raw;
  if (raw.length > 1) throw invalidValue(name, "be a single value");
  return subAttributes ? raw[0] : (field(raw[0], "value") ?? raw[0]);
}

export function readOne(attribute: Attribute, raw: unknown): Value | undefined {
  if (raw === null || raw === undefined) return undefined;
  const { name, type, subAttributes } = attribute;
  if (subAttributes) return readComplex(attribute, subAttributes, raw);
  if (type === "boolean") {
    const value = readBoolean(raw);
    if (value === undefined) throw invalidValue(name, "be true or false");
    return value;
  }
  const text = Number.isSafeInteger(raw) ? String(raw) : raw;
  if (typeof text !== "string" || !text.isWellFormed()) throw invalidValue(name, "be a string of Unicode text");
  const identifies = attribute.required || name === "externalId";
  const longest = identifies ? LIMITS.identifier : LIMITS.text;
  if (text.length > longest) throw invalidValue(name, `have at most ${longest} characters`);
  if (identifies && /\p{Cc}/u.test(text)) throw invalidValue(name, "have no control characters");
  return text;
}

function readComplex(attribute: Attribute, subAttributes: Attribute[], raw: unknown): Complex | undefined {
  // A bare string stands for the `value`, as in Entra ID's `manager`.
  if (typeof raw === "string" && named(subAttributes, "value")) {
    return raw ? readComplex(attribute, subAttributes, { value: raw }) : undefined;
  }
  if (!isObject(raw)) throw invalidValue(attribute.name, "be an object");
  const read: Complex = {};
  for (const [key, value] of Object.entries(raw)) {
    const known = named(subAttributes, key);
    if (known && known.mutability !== "readOnly") assign(read, known, readValue(known, value));
  }
  return Object.keys(read).length > 0 ? read : undefined;
}

export function assign(holder: Complex, { name }: Attribute, value: Value | undefined): void {
  if (value === undefined) delete holder[name];
  else holder[name] = value;
}

// Reads the body of a POST or a PUT. Unknown and read-only attributes are dropped.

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
