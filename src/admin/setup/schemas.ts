import * as z from "zod";
import { time } from "../api/schemas.ts";

export const newSetupLink = z.strictObject({ expiresInDays: z.number().positive().max(30).default(7) });

export const issuedLink = z.object({
  id: z.string(),
  url: z.url().describe("Shown only this once. Whoever has it can choose the tenant's IdP."),
  expiresAt: time,
});
export type IssuedLinkView = z.output<typeof issuedLink>;

export const setupLinkView = z.object({
  id: z.string(),
  state: z.enum(["open", "finished", "expired"]),
  createdAt: time,
  expiresAt: time,
});
export type SetupLinkView = z.output<typeof setupLinkView>;
