/** Reads untrusted JSON as the values that the schema names, in the loose forms that IdPs send them. */
import { quote } from "../../base/diagnosis.ts";
import { ScimError } from "./errors.ts";
import { LIMITS } from "./limits.ts";
import { type Attribute, type Complex, named, type Value } from "./schema.ts";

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
