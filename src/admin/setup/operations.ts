import * as z from "zod";
import { type Operation, pageOf, TENANT, time } from "../api/operation.ts";
import { createSetupLink, endSetupLink, listSetupLinks } from "./links.ts";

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

export const SETUP_LINK_OPERATIONS: Operation[] = [
  {
    method: "POST",
    path: `${TENANT}/setup-links`,
    id: "createSetupLink",
    summary: "Make a link with which the tenant's own administrator connects their IdP",
    body: newSetupLink.optional(),
    response: issuedLink,
    statuses: [201],
    run: async (call) => createSetupLink(call, await call.tenant(), call.sent ?? {}),
  },
  {
    method: "GET",
    path: `${TENANT}/setup-links`,
    id: "listSetupLinks",
    summary: "List set-up links, newest first and all on one page",
    response: pageOf(setupLinkView),
    run: async (call) => ({ items: await listSetupLinks(call, (await call.tenant()).record), cursor: null }),
  },
  {
    method: "DELETE",
    path: `${TENANT}/setup-links/:id`,
    id: "revokeSetupLink",
    summary: "Revoke a set-up link, and the SCIM tokens that it made",
    run: async (call) => endSetupLink(call, (await call.tenant()).record.key, call.param("id"), "revoked"),
  },
];
