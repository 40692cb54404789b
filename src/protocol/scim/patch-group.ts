/** Reads a group's PATCH as its new attributes and one net change of members. It never needs the member list. */

import { ScimError } from "./errors.ts";
import type { Filter } from "./filter.ts";
import { LIMITS } from "./limits.ts";
import { type Operation, readOperations } from "./operations.ts";
import type { GroupAttributes } from "./resources.ts";
import { type GroupChange, type MembersChange, readGroup, readMemberIds } from "./resources.ts";
import { type Attribute, type Complex, GROUP, MEMBERS } from "./schema.ts";
import { assign, readValue } from "./values.ts";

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
