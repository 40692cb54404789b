import * as z from "zod";
import { ACTOR_TYPES, EVENT_TYPES } from "../../state/audit/event.ts";
import { numericCursor, pageSize, time } from "../api/schemas.ts";

const instant = z.union([z.iso.datetime({ offset: true }), z.iso.date()], {
  error: "Must be an ISO 8601 date or time",
});

export const auditFilter = z.strictObject({
  type: z.enum(EVENT_TYPES).optional(),
  code: z.string().optional(),
  reference: z.string().optional().describe("What a refused person saw."),
  memberId: z.string().optional(),
  actor: z.enum(ACTOR_TYPES).optional().describe("The type of whoever caused it."),
  actorId: z.string().optional().describe("The ID of one token, set-up link or member."),
  since: instant.optional(),
  until: instant.optional(),
  format: z.enum(["json", "jsonl"]).optional().describe("jsonl streams every matching event, one a line."),
  limit: pageSize(1000),
  cursor: numericCursor,
});
export type AuditFilter = z.output<typeof auditFilter>;

const detail = z.string().optional();

export const auditEvent = z.object({
  id: z.int(),
  at: time,
  type: z.enum(EVENT_TYPES),
  actor: z
    .object({ type: z.enum(ACTOR_TYPES), id: z.string().nullable() })
    .optional()
    .describe("Who caused it. Events from before actors were kept have none."),
  code: detail,
  message: z.string(),
  reference: detail,
  expected: detail,
  received: detail,
  fix: detail,
  memberId: detail,
  nameId: detail,
  app: detail,
  address: detail,
});
export type AuditEventView = z.output<typeof auditEvent>;
