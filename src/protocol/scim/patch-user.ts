/** Applies a PATCH to a copy of a user, so a request that fails part-way changes nothing. */

import { ScimError } from "./errors.ts";
import type { Filter } from "./filter.ts";
import { LIMITS } from "./limits.ts";
import { comparable, matches } from "./match.ts";
import { type Operation, readOperations } from "./operations.ts";
import type { UserAttributes } from "./resources.ts";
import { childOf, readUser } from "./resources.ts";
import { type Attribute, type Complex, named, resolveBelow, USER } from "./schema.ts";
import { assign, invalidValue, isObject, listOf, readOne, readValue, unwrap } from "./values.ts";

export function patchUser(user: UserAttributes, body: unknown): UserAttributes {
  const copy = structuredClone(user);
  for (const operation of readOperations(USER, body, LIMITS.userOperations)) apply(copy, operation);
  // With no `active`, the reply could not say whether the person is let in.
  for (const name of ["userName", "active"]) {
    if (name in user && !(name in copy)) throw new ScimError("mutability", `${name} cannot be unset.`, "Replace it.");
  }
  return readUser(copy);
}

function apply(holder: Complex, operation: Operation): void {
  const [attribute, ...below] = operation.path as [Attribute, ...Attribute[]];
  if (attribute.multiValued) {
    const elements = patchList(listOf(holder[attribute.name]) as Complex[], attribute, below[0], operation);
    if (elements.length > LIMITS.values) throw invalidValue(attribute.name, `have at most ${LIMITS.values} values`);
    holder[attribute.name] = elements;
  } else if (below.length > 0) {
    apply(childOf(holder, attribute), { ...operation, path: below });
  } else if (operation.op === "remove") {
    assign(holder, attribute, undefined);
  } else {
    setSingle(holder, attribute, operation);
  }
}

/** Setting a complex attribute changes only the sub-attributes that the value names (RFC 7644 section 3.5.2.3). */
function setSingle(holder: Complex, attribute: Attribute, { op, value: raw }: Operation): void {
  const value = unwrap(attribute, raw);
  if (attribute.subAttributes && isObject(value)) {
    for (const [key, inner] of Object.entries(value)) {
      const path = resolveBelow(attribute.subAttributes, key);
      if (path) apply(childOf(holder, attribute), { op, path, value: inner });
    }
  } else {
    assign(holder, attribute, readOne(attribute, value));
  }
}

function patchList(elements: Complex[], list: Attribute, sub: Attribute | undefined, operation: Operation): Complex[] {
  const { op, filter, value } = operation;
  if (!filter && !sub) return patchWholeList(elements, list, operation);
  const picked = elements.filter((element) => !filter || matches(filter, element));
  const given = op === "remove" ? undefined : readValue({ ...(sub ?? list), multiValued: false }, value);
  if (given === undefined) {
    // An email or a phone number is nothing without its value, so it goes whole.
    if (!sub || sub.name === "value") return elements.filter((element) => !picked.includes(element));
    for (const element of picked) assign(element, sub, undefined);
    return elements;
  }

  const change = sub ? { [sub.name]: given } : (given as Complex);
  const implied = filter ? impliedBy(filter) : {};
  if (picked.length === 0) {
    // The RFC answers noTarget here, but Entra ID sets a work email this way whether or not there is one.
    if (!implied) throw new ScimError("noTarget", `No value of ${list.name} matches the path.`, "Add the value first.");
    const added = { ...implied, ...change };
    return withOnePrimary([...elements, added], [added]);
  }
  const changed = picked.map((element) => ({ ...(sub || op === "add" ? element : implied), ...change }));
  const patched = elements.map((element) => changed[picked.indexOf(element)] ?? element);
  return change.primary ? withOnePrimary(patched, changed) : patched;
}

function patchWholeList(elements: Complex[], list: Attribute, { op, value }: Operation): Complex[] {
  const given = listOf(readValue(list, value)) as Complex[];
  if (op === "replace") return given;
  if (op === "remove") {
    return value === undefined ? [] : elements.filter((element) => !given.some((one) => covers(list, element, one)));
  }
  const all = [...elements];
  const added = given.map((one) => {
    const same = all.find((element) => covers(list, element, one));
    if (!same) all.push(one);
    return same ? Object.assign(same, one) : one;
  });
  return withOnePrimary(all, added);
}

/** Whether an element is the one that a request means, going by the sub-attributes that the request gives. */
function covers(list: Attribute, element: Complex, given: Complex): boolean {
  const names = Object.keys(given).filter((name) => given.value === undefined || name === "value" || name === "type");
  return names.every((name) => {
    const sub = named(list.subAttributes, name) as Attribute;
    return name in element && comparable(sub, element[name]) === comparable(sub, given[name]);
  });
}

/** Making one value primary takes that from the others (RFC 7644 section 3.5.2). */
function withOnePrimary(elements: Complex[], changed: Complex[]): Complex[] {
  if (!changed.some(({ primary }) => primary)) return elements;
  return elements.map((element) =>
    element.primary && !changed.includes(element) ? { ...element, primary: false } : element,
  );
}

/** The element that a filter made only of `eq` and `and` describes. Null for any other filter. */
function impliedBy(filter: Filter): Complex | null {
  if (filter.op === "eq") return { [(filter.path[0] as Attribute).name]: filter.value };
  if (filter.op !== "and") return null;
  const parts = filter.filters.map(impliedBy);
  return parts.includes(null) ? null : Object.assign({}, ...parts);
}
