import * as z from "zod";
import { LINKED_BY } from "../../state/directory/member.ts";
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

const linkedBy = z.enum(LINKED_BY).nullable().describe("What tied it to this member. Null if an earlier release did.");

export const mergeRequest = z.strictObject({
  into: z.string().min(1).max(64).describe("The ID of the member who stays."),
});

export const memberView = memberSummary.extend({
  suspendedAs: z.string().nullable().describe("The member whose suspension binds them: themselves, or a duplicate."),
  scimUser: z.object({ id: z.string(), userName: z.string(), externalId: z.string().nullable(), linkedBy }).nullable(),
  identities: z
    .array(z.object({ issuer: z.string(), nameId: z.string().nullable(), transient: z.boolean(), linkedBy }))
    .describe("The NameIDs that they sign in with."),
  stableIds: z
    .array(z.object({ issuer: z.string(), kind: z.enum(["objectId", "externalId"]), value: z.string() }))
    .describe(
      "The object IDs that they have signed in with, and the externalId of each SCIM user that they have had before.",
    ),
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
