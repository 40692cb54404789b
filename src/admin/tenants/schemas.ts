import * as z from "zod";
import { settingsSchema } from "../../state/tenants/settings.ts";
import { pageSize, texts, time } from "../api/operation.ts";

const remarks = z.array(z.object({ code: z.string(), message: z.string() }));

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
      scimUrl: z.url().optional().describe("Only while scim is set."),
      oidcIssuer: z.url().optional().describe("Only while oidc is set."),
    })
    .describe("The values to give the IdP, and the JWKS for origins."),
  status: z.object({
    revision: z.int().describe("Rises with every change. It is also the ETag."),
    url: z.url().describe("Where the tenant's own origin is served."),
    signsInThrough: z.string().describe("The tenant whose IdP and members it uses."),
    idpCertificates: z.array(
      z.object({ subject: z.string(), fingerprint: z.string(), notAfter: time, pem: z.string() }),
    ),
    keys: z.array(
      z.object({
        id: z.string(),
        use: z.enum(["saml", "token", "oidc"]),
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
  warnings: remarks,
};

export const tenantView = settingsSchema.extend(readOnlyFields);
export type TenantView = z.output<typeof tenantView>;

export const newKey = z.strictObject({ use: z.enum(["saml", "token", "oidc"]) });

export const preview = z.object({
  revision: z.int().nullable().describe("What this was worked out from, to send as If-Match. Null for a new tenant."),
  changed: texts.describe("The names of the settings that would change."),
  notices: remarks.describe("What that would do to sessions, accounts, usernames and suspensions."),
});
export type Preview = z.output<typeof preview>;

export const deploymentStatus = z.object({
  baseUrl: z.url(),
  tenantDomain: z.string().nullable(),
  adminUrl: z.url().nullable(),
  hasPreviousMasterKey: z.boolean(),
});
export type DeploymentStatus = z.output<typeof deploymentStatus>;
