/** What the admin API takes and returns. The OpenAPI description is generated from these. */
import * as z from "zod";
import { ACTOR_TYPES, EVENT_TYPES } from "../../audit/event.ts";
import { settingsSchema } from "../../tenants/settings.ts";

const time = z.iso.datetime();
const texts = z.array(z.string());

export function pageOf(item: z.ZodType): z.ZodType {
  return z.object({ items: z.array(item), cursor: z.string().nullable().describe("Null on the last page.") });
}

function pageSize(most: number): z.ZodType<number> {
  return z.coerce
    .number()
    .int()
    .min(1)
    .overwrite((size) => Math.min(size, most))
    .default(100)
    .describe(`At most ${most} are returned.`);
}

const numericCursor = z.coerce.number({ error: "Must be the cursor of an earlier page" }).int().min(0).optional();

export const tenantFilter = z.strictObject({ limit: pageSize(100), cursor: z.string().max(100).optional() });

/** What a reply adds to the settings. A PUT ignores them, so that a reply can be edited and sent back. */
export const readOnlyFields = {
  slug: z.string(),
  serviceProvider: z
    .object({
      entityId: z.url(),
      acsUrl: z.url(),
      ssoUrl: z.url(),
      sloUrl: z.url(),
      metadataUrl: z.url(),
      jwksUrl: z.url(),
    })
    .describe("The values to give the IdP, and the JWKS for origins."),
  status: z.object({
    url: z.url().describe("Where the tenant's own origin is served."),
    signsInThrough: z.string().describe("The tenant whose IdP and members it uses."),
    idpCertificates: z.array(
      z.object({ subject: z.string(), fingerprint: z.string(), notAfter: time, pem: z.string() }),
    ),
    keys: z.array(
      z.object({
        id: z.string(),
        use: z.enum(["saml", "token"]),
        createdAt: time,
        signs: z.boolean(),
        certificate: z.string().optional(),
      }),
    ),
    createdAt: time,
    updatedAt: time,
    lastSignInAt: time.nullable(),
    published: z.boolean().describe("Whether KV has taken the latest change."),
  }),
  warnings: z.array(z.object({ code: z.string(), message: z.string() })),
};

export const tenantView = settingsSchema.extend(readOnlyFields);
export type TenantView = z.output<typeof tenantView>;

export const newKey = z.strictObject({ use: z.enum(["saml", "token"]) });

export const memberFilter = z.strictObject({
  email: z.string().optional().describe("Without regard to case."),
  username: z.string().optional().describe("Without regard to case."),
  nameId: z.string().optional(),
  limit: pageSize(1000),
  cursor: numericCursor,
});
export type MemberFilter = z.output<typeof memberFilter>;

export const memberSummary = z.object({
  id: z.string(),
  nameId: z.string(),
  issuer: z.string(),
  username: z.string().nullable(),
  fullName: z.string().nullable(),
  emails: texts,
  suspended: z.boolean(),
  createdAt: time,
  lastSignInAt: time,
});
export type MemberSummary = z.output<typeof memberSummary>;

export const memberView = memberSummary.extend({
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
const otherUser = z.strictObject({ id: userId, emails: texts });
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

const instant = z.union([z.iso.datetime({ offset: true }), z.iso.date()], {
  error: "Must be an ISO 8601 date or time",
});

export const auditFilter = z.strictObject({
  type: z.enum(EVENT_TYPES).optional(),
  code: z.string().optional(),
  reference: z.string().optional().describe("What a refused person saw."),
  memberId: z.string().optional(),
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

export const deploymentStatus = z.object({
  baseUrl: z.url(),
  tenantDomain: z.string().nullable(),
  adminUrl: z.url().nullable(),
  hasPreviousMasterKey: z.boolean(),
});
export type DeploymentStatus = z.output<typeof deploymentStatus>;

export const problemDetails = z.object({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  code: z.string(),
  detail: z.string().optional(),
  errors: z.array(z.object({ field: z.string(), message: z.string() })).optional(),
});
