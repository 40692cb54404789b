import * as z from "zod";
import { numericCursor, pageSize, texts, time } from "../api/schemas.ts";

export const memberFilter = z.strictObject({
  email: z.string().optional().describe("Without regard to case."),
  username: z.string().optional().describe("Without regard to case."),
  nameId: z.string().optional(),
  provisioned: z.stringbool().optional().describe("Whether a SCIM user matches them."),
  limit: pageSize(1000),
  cursor: numericCursor,
});
export type MemberFilter = z.output<typeof memberFilter>;

export const memberSummary = z.object({
  id: z.string(),
  nameId: z.string().nullable().describe("Null for a provisioned member who has not signed in with one."),
  issuer: z.string(),
  username: z.string().nullable(),
  fullName: z.string().nullable(),
  emails: texts,
  suspended: z.boolean(),
  provisioning: z.enum(["active", "deactivated"]).nullable().describe("Null when no SCIM user matches them."),
  createdAt: time,
  lastSignInAt: time.nullable(),
});
export type MemberSummary = z.output<typeof memberSummary>;

export const memberView = memberSummary.extend({
  scimUser: z.object({ id: z.string(), userName: z.string(), externalId: z.string().nullable() }).nullable(),
  groups: texts,
  groupsUnknown: z.boolean().describe("Entra ID sent a link in place of the groups."),
  publicKeys: texts,
  gpgKeys: texts,
  attributes: z.record(z.string(), texts).optional().describe("Those that forwardAttributes named."),
  sessions: z.array(
    z.object({
      id: z.string(),
      createdAt: time,
      expiresAt: time,
      address: z.string().nullable(),
      userAgent: z.string().nullable(),
    }),
  ),
});
export type MemberView = z.output<typeof memberView>;

const userId = z.union([z.string(), z.number()]);
const otherUser = z.strictObject({ id: userId, emails: texts.max(1000) });
export const otherUsers = z.strictObject({ users: z.array(otherUser).max(100_000) });
export type OtherUser = z.output<typeof otherUser>;

export const reconciliation = z.object({
  uniquePeople: z.int(),
  members: z.int(),
  users: z.int(),
  matched: z.array(z.object({ id: userId, memberIds: texts })),
  unmatched: z.array(userId),
});
export type Reconciliation = z.output<typeof reconciliation>;
