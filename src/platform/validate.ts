import type * as z from "zod";
import { clip, visible } from "../base/diagnosis.ts";
import { type FieldError, refuseFields } from "./refusal.ts";

const MAX_FIELD_ERRORS = 20;

/** Throws a refusal that names each field at fault. */
export function validate<Schema extends z.ZodType>(schema: Schema, input: unknown): z.output<Schema> {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const fields = result.error.issues.flatMap((issue): FieldError[] =>
    issue.code === "unrecognized_keys"
      ? issue.keys.map((key) => ({ field: fieldName([...issue.path, key]), message: "Is not a known field." }))
      : [{ field: fieldName(issue.path), message: issue.message.replace(/\.?$/, ".") }],
  );
  throw refuseFields("invalid_request", fields.slice(0, MAX_FIELD_ERRORS));
}

function fieldName(path: readonly PropertyKey[]): string {
  const name = path.map((part) => (typeof part === "number" ? `[${part}]` : `.${String(part)}`)).join("");
  return visible(clip(name.replace(/^\./, ""), 200));
}
