import * as z from "zod";
import { httpMethod } from "../../state/tenants/settings.ts";

export const accessQuestion = z.strictObject({
  memberId: z.string().max(100),
  url: z
    .string()
    .max(16_000)
    .refine(
      (text) => /^https?:$/.test(URL.parse(text)?.protocol ?? ""),
      "Must be a whole URL, such as https://wiki.example.com/admin.",
    ),
  method: httpMethod.default("GET"),
  draft: z.boolean().optional().describe("Checks your draft from the console, if you have one, and not what is live."),
});
export type AccessQuestion = z.output<typeof accessQuestion>;

const reason = z.object({
  check: z
    .string()
    .describe('"path", "publicPaths", "member", "allow", "authnContext", or a rule that matches, as "pathRules[0]".'),
  result: z.enum(["pass", "fail", "step_up"]).describe("step_up passes once their session meets the rule."),
  message: z.string(),
  expected: z.string().optional(),
  received: z.string().optional(),
  fix: z.string().optional(),
});
export type ReasonView = z.output<typeof reason>;

export const accessAnswer = z.object({
  allowed: z.boolean().describe("Whether the member gets through in a browser, after any step-up."),
  reasons: z.array(reason),
});
export type AccessAnswer = z.output<typeof accessAnswer>;
