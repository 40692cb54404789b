/** What may be asked for. zod is large, so only code that is loaded on first use imports this. */
import * as z from "zod";
import { clientId, line, MAX_TOKEN_DAYS } from "../../policy/schema.ts";
import { ADMIN_SCOPES, CREDENTIALS, MAX_NAME_LENGTH } from "./kinds.ts";

const name = line(MAX_NAME_LENGTH);
const days = z.number().positive().max(MAX_TOKEN_DAYS).optional();

const apps = z
  .array(
    z
      .string()
      .max(2048)
      .overwrite((text) => URL.parse(text)?.href.replace(/\/$/, "") ?? text),
  )
  .min(1, "Choose at least one app.")
  .max(101)
  .describe("The apps that it opens, by their public URLs, as in the JWT's aud.");

export const personalTokenSchema = z.strictObject({
  name,
  apps,
  expiresInDays: days.describe(
    `${CREDENTIALS.personal.days} unless given, and never more than the tenant's tokens.maxDays.`,
  ),
});

export const newTokenSchema = z.discriminatedUnion(
  "kind",
  [
    z.strictObject({ kind: z.literal("service"), ...personalTokenSchema.shape }),
    z.strictObject({ kind: z.literal("scim"), name, expiresInDays: days.describe("It never expires unless given.") }),
    z.strictObject({
      kind: z.literal("client"),
      name,
      clientId: clientId.describe("The id of one of oidc.clients. Two of its secrets can be live."),
      expiresInDays: days.describe("It never expires unless given."),
    }),
    z.strictObject({
      kind: z.literal("admin"),
      name,
      scopes: z.array(z.enum(ADMIN_SCOPES)).min(1, "Choose at least one scope.").max(ADMIN_SCOPES.length),
      expiresInDays: days.describe(`${CREDENTIALS.admin.days} unless given.`),
    }),
  ],
  { error: 'Must be "service", "scim", "admin" or "client". Members make their own personal tokens.' },
);
