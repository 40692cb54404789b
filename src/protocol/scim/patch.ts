/** PATCH (RFC 7644 section 3.5.2): reading its operations, and applying them to a user or to a group. */
import { quote } from "../../base/diagnosis.ts";
import { LIMITS, ScimError } from "./errors.ts";
import { type Filter, parseTarget, type Target } from "./filter.ts";
import { comparable, matches } from "./query.ts";
import {
  assign,
  childOf,
  entriesOf,
  field,
  type GroupAttributes,
  type GroupChange,
  invalidValue,
  isObject,
  listOf,
  type MembersChange,
  readBoolean,
  readGroup,
  readMemberIds,
  readOne,
  readUser,
  readValue,
  type UserAttributes,
  unwrap,
} from "./resources.ts";
import {
  type Attribute,
  type Complex,
  GROUP,
  MEMBERS,
  named,
  pathName,
  type ResourceType,
  resolve,
  resolveBelow,
  USER,
} from "./schema.ts";

interface Operation extends Target {
  op: "add" | "replace" | "remove";
  /** Still untrusted. It is undefined where the request had null. */
  value: unknown;
}

/** A flat list of operations, each with a path that we know. */
function readOperations(type: ResourceType, body: unknown, most: number): Operation[] {
  const operations = field(body, "operations");
  if (!Array.isArray(operations) || operations.length === 0) {
    throw new ScimError("invalidSyntax", "A PATCH needs a list of Operations.", "Send at least one.");
  }
  if (operations.length > most) {
    throw new ScimError("tooLarge", `A PATCH may have at most ${most} operations.`, "Send them in several requests.");
  }
  return operations.flatMap((operation) => readOperation(type, operation));
}

function readOperation(type: ResourceType, operation: unknown): Operation[] {
  const [name, path, value] = ["op", "path", "value"].map((key) => field(operation, key));
  const op = typeof name === "string" ? name.toLowerCase() : null;
  if (op !== "add" && op !== "replace" && op !== "remove") {
    throw new ScimError("invalidSyntax", `An operation's op is ${quote(op)}.`, "Use add, replace or remove.");
  }
  if (op !== "remove" && !Object.keys(operation as object).some((key) => key.toLowerCase() === "value")) {
    throw invalidValue("value", `be given to ${op}`);
  }
  if (path !== undefined && typeof path !== "string") {
    throw new ScimError("invalidPath", "An operation's path is not a string.", "Send it as one.");
  }
  if (!path || path.toLowerCase() === type.schema.toLowerCase()) return withoutPath(type, op, value);

  const target = parseTarget(type, path);
  if (!target) return [];
  // Ignoring a change to a user's `groups` would acknowledge a removal that was not made.
  if (target.path[0]?.name === "groups" || target.path[0]?.name === "meta" || target.path[0]?.name === "id") {
    const fix = "Leave it out. A user's groups are changed through /Groups.";
    throw new ScimError("mutability", `${pathName(target.path)} is read-only.`, fix);
  }
  return isWritable(target) ? [{ op, ...target, value }] : [];
}

/** Each key of the value is a path. Clients echo `id`, `schemas` and `meta` here, so read-only keys are skipped. */
function withoutPath(type: ResourceType, op: Operation["op"], value: unknown): Operation[] {
  if (op === "remove") throw new ScimError("noTarget", "A remove operation has no path.", "Name what to remove.");
  const objects = listOf(value);
  if (objects.length === 0 || !objects.every(isObject))
    throw invalidValue("value", "be an object when there is no path");
  return objects
    .flatMap((object) => entriesOf(type, object))
    .flatMap(([key, inner]) => {
      const path = resolve(type, key);
      const target = key.includes("[") ? parseTarget(type, key) : path && { path };
      return target && isWritable(target) ? [{ op, ...target, value: inner ?? undefined }] : [];
    });
}

function isWritable({ path }: Target): boolean {
  return path.every(({ mutability }) => mutability !== "readOnly");
}

/** It works on a copy, so a request that fails part-way changes nothing. */
export function patchUser(user: UserAttributes, body: unknown): UserAttributes {
  const copy = structuredClone(user);
  for (const operation of readOperations(USER, body, LIMITS.userOperations)) apply(copy, operation);
  // With no `active`, the reply could not say whether the person is let in.
  for (const name of ["userName", "active"]) {
    if (name in user && !(name in copy)) throw new ScimError("mutability", `${name} cannot be unset.`, "Replace it.");
  }
  return readUser(copy);
}

/** Whether a PUT or a PATCH of a user sets `active` to false, whatever is wrong with the rest of it. */
export function deactivates(method: string, body: unknown): boolean {
  const inObject = (object: unknown): unknown[] =>
    isObject(object) ? entriesOf(USER, object).flatMap(([path, value]) => (isActive(path) ? [value] : [])) : [];
  const inOperation = (operation: unknown): unknown[] => {
    const [op, path, value] = ["op", "path", "value"].map((key) => field(operation, key));
    if (!/^(add|replace)$/i.test(String(op))) return [];
    const isPathless = !path || String(path).toLowerCase() === USER.schema.toLowerCase();
    return isPathless ? listOf(value).flatMap(inObject) : isActive(String(path)) ? [value] : [];
  };
  const last = (method === "PATCH" ? listOf(field(body, "operations")).flatMap(inOperation) : inObject(body)).at(-1);
  const [value] = listOf(last);
  return readBoolean(field(value, "value") ?? value) === false;
}

function isActive(path: string): boolean {
  return resolve(USER, path)?.[0]?.name === "active";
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

/** Gives the group's new attributes and one net change of members. It never needs the member list. */
export function patchGroup(group: GroupAttributes, body: unknown): GroupChange {
  const attributes: Complex = { ...group };
  const members: MembersChange = { replace: false, add: new Set(), remove: new Set() };
  for (const operation of readOperations(GROUP, body, LIMITS.groupOperations)) {
    const attribute = operation.path[0] as Attribute;
    if (attribute === MEMBERS) changeMembers(members, operation);
    else assign(attributes, attribute, operation.op === "remove" ? undefined : readValue(attribute, operation.value));
  }
  return { attributes: readGroup(attributes).attributes, members };
}

function changeMembers(change: MembersChange, { op, filter, value }: Operation): void {
  const given = op === "remove" && filter ? [] : readMemberIds(value);
  let leaving: string[] = [];
  if (filter) {
    const picked = idsIn(filter);
    if (op !== "add") leaving = picked;
  } else if (op === "replace" || (op === "remove" && value === undefined)) {
    change.replace = true;
    change.add.clear();
    change.remove.clear();
  } else if (op === "remove") {
    leaving = given;
  }
  for (const id of leaving) {
    change.add.delete(id);
    change.remove.add(id);
  }
  for (const id of op === "remove" ? [] : given) {
    change.remove.delete(id);
    change.add.add(id);
  }
}

function idsIn(filter: Filter): string[] {
  if (filter.op === "or") return filter.filters.flatMap(idsIn);
  if (filter.op === "eq" && filter.path[0]?.name === "value") return [String(filter.value)];
  throw new ScimError("invalidFilter", "A path can pick members only by their ids.", 'Use members[value eq "ID"].');
}
