/** Reads a PATCH request (RFC 7644 section 3.5.2) as a flat list of operations, each with a path that we know. */
import { quote } from "../../base/diagnosis.ts";
import { ScimError } from "./errors.ts";
import { parseTarget, type Target } from "./filter.ts";
import { entriesOf } from "./resources.ts";
import { pathName, type ResourceType, resolve } from "./schema.ts";
import { field, invalidValue, isObject, listOf } from "./values.ts";

export interface Operation extends Target {
  op: "add" | "replace" | "remove";
  /** Still untrusted. It is undefined where the request had null. */
  value: unknown;
}

export function readOperations(type: ResourceType, body: unknown, most: number): Operation[] {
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
