import * as z from "zod";
import { numericCursor, pageSize, time } from "../api/schemas.ts";

export const scimStatus = z.object({
  lastSyncAt: time.nullable().describe("The IdP's last request, to within ten seconds."),
  users: z.int(),
  groups: z.int(),
  unprovisionedMembers: z.int().describe("Members whom no SCIM user matches, so that the IdP cannot deactivate them."),
  pendingChanges: z.int().describe("Changes that are still on their way to sessions."),
  errors: z
    .array(
      z.object({ at: time, request: z.string(), status: z.int(), problem: z.string(), fix: z.string().optional() }),
    )
    .describe("The last 20 different errors that the IdP was sent, newest first."),
});
export type ScimStatusView = z.output<typeof scimStatus>;

export const paging = z.strictObject({ limit: pageSize(1000), cursor: numericCursor });
export type Paging = z.output<typeof paging>;

export const groupSummary = z.object({
  id: z.string(),
  displayName: z.string(),
  externalId: z.string().nullable(),
  size: z.int(),
});
export type GroupSummaryView = z.output<typeof groupSummary>;

export const groupView = groupSummary.extend({
  items: z.array(z.object({ userName: z.string(), active: z.boolean(), memberId: z.string().nullable() })),
  cursor: z.string().nullable().describe("Null on the last page of its members."),
});
export type GroupView = z.output<typeof groupView>;
