/** Turns zod's issues into a refusal that names the fields at fault. */
import * as z from "zod";
import { clip, visible } from "../base/diagnosis.ts";
import { type FieldError, refuseFields } from "./refusal.ts";

const MAX_FIELD_ERRORS = 20;

type Path = readonly PropertyKey[];
type Issue = z.core.$ZodIssue;

const WORDING: z.core.ParseContext<Issue> = {
  error: (issue) =>
    issue.code === "too_big" && issue.origin === "array" && issue.maximum > 1
      ? `Must have at most ${issue.maximum.toLocaleString("en")} entries.`
      : undefined,
};

/** Throws a refusal that names the fields at fault, up to twenty of them. */
export function validate<Schema extends z.ZodType>(schema: Schema, input: unknown): z.output<Schema> {
  const found = new Map<string, FieldError>();
  const hasEnough = (issues: Iterable<Issue>): boolean => {
    for (const error of fieldErrors(issues)) {
      if (found.set(`${error.field} ${error.message}`, error).size >= MAX_FIELD_ERRORS) return true;
    }
    return false;
  };
  if (!hasEnough(faultsInLongLists(schema, input, []))) {
    const result = schema.safeParse(input, WORDING);
    if (result.success) return result.data;
    hasEnough(placed(result.error.issues, []));
  }
  throw refuseFields("invalid_request", [...found.values()]);
}

/** Gives the faults as they are found, some of them more than once. The caller must stop when it has had enough. */
export function* faultsOf(schema: z.ZodType, input: unknown): Generator<Issue> {
  yield* faultsInLongLists(schema, input, []);
  yield* placed(schema.safeParse(input).error?.issues, []);
}

/**
 * zod reports every fault, and for a long list that is wrong throughout, that takes more than a Worker has. So long
 * lists are tried first, one entry at a time, for as long as the caller wants more faults.
 */
function* faultsInLongLists(schema: z.core.$ZodType, value: unknown, path: Path): Generator<Issue> {
  if (typeof value !== "object" || value === null) return;
  if (schema instanceof z.ZodArray && Array.isArray(value)) {
    // zod refuses a list that is too long without reading it, and that fault is the one to name first.
    if (isTooLong(schema, value)) yield* placed(schema.safeParse(value, WORDING).error?.issues, path);
    yield* faultsInEntries(schema.element, value.entries(), value.length, path);
  } else if (schema instanceof z.ZodRecord) {
    const entries = Object.entries(value);
    yield* faultsInEntries(schema.valueType, entries, entries.length, path);
  } else if (schema instanceof z.ZodObject) {
    for (const [name, part] of Object.entries(schema.shape)) {
      yield* faultsInLongLists(part, Reflect.get(value, name), [...path, name]);
    }
  } else if (schema instanceof z.ZodUnion) {
    // zod would try every option to its end. So a long list that is wrong for one counts, unless another takes the value.
    const wrong = schema.options.filter((option) => !faultsInLongLists(option, value, path).next().done);
    const isTaken = (option: z.core.$ZodType): boolean => !wrong.includes(option) && z.validate(option, value);
    if (wrong[0] && !schema.options.some(isTaken)) yield* faultsInLongLists(wrong[0], value, path);
  } else if (schema instanceof z.ZodPipe) {
    yield* faultsInLongLists(schema.in, value, path);
  } else if ("innerType" in schema._zod.def) {
    yield* faultsInLongLists(schema._zod.def.innerType as z.core.$ZodType, value, path);
  }
}

function isTooLong({ def }: z.ZodArray, { length }: unknown[]): boolean {
  return (def.checks ?? []).some(({ _zod }) => {
    const { check, maximum } = _zod.def as z.core.$ZodCheckMaxLengthDef;
    return check === "max_length" && length > maximum;
  });
}

function* faultsInEntries(
  schema: z.core.$ZodType,
  entries: Iterable<[PropertyKey, unknown]>,
  count: number,
  path: Path,
): Generator<Issue> {
  for (const [key, entry] of entries) {
    yield* faultsInLongLists(schema, entry, [...path, key]);
    if (count > MAX_FIELD_ERRORS) yield* placed(z.safeParse(schema, entry, WORDING).error?.issues, [...path, key]);
  }
}

/** The issues under `path`. A value that has the shape of just one option of a union has that option's, each in its own place. */
function placed(issues: readonly Issue[] | undefined, path: Path): Issue[] {
  return (issues ?? []).flatMap((issue) => {
    const at = [...path, ...issue.path];
    const [fitting, ...others] = (issue.code === "invalid_union" ? issue.errors : []).filter((faults) =>
      faults.every((fault) => fault.path.length > 0 || fault.code === "unrecognized_keys"),
    );
    return fitting && others.length === 0 ? placed(fitting, at) : { ...issue, path: at };
  });
}

function* fieldErrors(issues: Iterable<Issue>): Generator<FieldError> {
  for (const issue of issues) {
    const { path, message } = issue;
    if (issue.code !== "unrecognized_keys") yield { field: fieldName(path), message: message.replace(/\.?$/, ".") };
    else for (const key of issue.keys) yield { field: fieldName([...path, key]), message: "Is not a known field." };
  }
}

function fieldName(path: Path): string {
  const name = path.map((part) => (typeof part === "number" ? `[${part}]` : `.${String(part)}`)).join("");
  return visible(clip(name.replace(/^\./, ""), 200));
}
