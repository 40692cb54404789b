/** The parts that several subjects' schemas share. */
import * as z from "zod";

export const time = z.iso.datetime();
export const texts = z.array(z.string());

export function pageOf(item: z.ZodType): z.ZodType {
  return z.object({ items: z.array(item), cursor: z.string().nullable().describe("Null on the last page.") });
}

export function pageSize(most: number): z.ZodType<number> {
  return z.coerce
    .number()
    .int()
    .min(1)
    .overwrite((size) => Math.min(size, most))
    .default(100)
    .describe(`At most ${most} are returned.`);
}

/** An empty one asks for the first page, as a loop that begins with no cursor sends it. */
export const numericCursor = z
  .preprocess(
    (text) => (typeof text === "string" && text.trim() === "" ? undefined : text),
    z.coerce.number({ error: "Must be the cursor of an earlier page" }).int().min(0).optional(),
  )
  .optional();

export const problemDetails = z.object({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  code: z.string(),
  detail: z.string().optional(),
  errors: z.array(z.object({ field: z.string(), message: z.string() })).optional(),
});
