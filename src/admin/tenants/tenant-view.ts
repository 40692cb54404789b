/** A tenant as the API returns it and the console shows it, and the schemas of the other operations on tenants. */

import * as z from "zod";
import { iso } from "../../base/time.ts";
import { expiryWarnings, toIdpSettings } from "../../policy/idp.ts";
import { entityIdOf, slugOf, urlsOf } from "../../policy/names.ts";
import type { StoredKey } from "../../policy/record.ts";
import { settingsSchema } from "../../policy/schema.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import { signingKeyId } from "../../state/backup/signing.ts";
import type { AutomaticBackup } from "../../state/tenants/backup-schedule.ts";
import { isSealedUnderCurrentKey, signingTokenKey } from "../../state/tenants/keys.ts";
import { restoredWarnings } from "../../state/tenants/restored.ts";
import type { Admin } from "../access.ts";
import { pageSize, texts, time } from "../api/operation.ts";
import { lintSaved, sharingWarnings, type TenantDetails, type TenantPage } from "./tenants.ts";

const remarks = z.array(z.object({ code: z.string(), message: z.string() }));

export const lastBackup = z
  .object({
    id: z.string(),
    takenAt: time,
    isUnderMasterKey: z.boolean().describe("Whether it can be restored with no other key than the present MASTER_KEY."),
  })
  .nullable()
  .describe("The latest automatic backup.");

export function viewLastBackup({ env }: Admin, last: AutomaticBackup | undefined): z.output<typeof lastBackup> {
  return last ? { id: last.id, takenAt: iso(last.takenAt), isUnderMasterKey: last.keyId === signingKeyId(env) } : null;
}

export function tenantPageOf<Item>(item: z.ZodType<Item>): z.ZodType<TenantPage<Item>> {
  const lost = texts.optional().describe("Those that belong on this page, but whose objects have lost their storage.");
  return z.object({ items: z.array(item), cursor: z.string().nullable().describe("Null on the last page."), lost });
}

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
    lastBackup,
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

/** It is built field by field, so no private key can slip in. */
export async function viewTenant(admin: Admin, tenant: TenantDetails): Promise<TenantView> {
  const { config } = admin;
  const { record, idpTenant } = tenant;
  const { idp, samlKeys, tokenKeys, oidcKeys = [] } = record;
  return {
    slug: slugOf(record.key),
    name: record.settings.name,
    idp: idp ? toIdpSettings(idp) : undefined,
    ...record.settings,
    serviceProvider: urlsOf(config, idpTenant),
    status: {
      revision: record.revision,
      url: entityIdOf(config, record),
      signsInThrough: idpTenant.key,
      idpCertificates: (idp?.certificates ?? []).map(({ subject, fingerprint, notAfter, pem }) => ({
        subject,
        fingerprint,
        notAfter,
        pem,
      })),
      keys: [
        ...samlKeys.map(({ id, createdAt, certificate }, index) => ({
          id,
          use: "saml" as const,
          createdAt: iso(createdAt),
          signs: index === 0,
          certificate,
        })),
        ...viewSigningKeys("token", tokenKeys),
        ...viewSigningKeys("oidc", oidcKeys),
      ],
      createdAt: iso(record.createdAt),
      updatedAt: iso(record.updatedAt),
      lastSignInAt: tenant.lastSignInAt,
      published: tenant.published,
      lastBackup: viewLastBackup(admin, tenant.lastAutomatic),
    },
    warnings: await warningsOf(admin, tenant),
  };
}

function viewSigningKeys(use: "token" | "oidc", keys: StoredKey[]): TenantView["status"]["keys"] {
  const signer = signingTokenKey(keys, Date.now());
  return keys.map(({ id, createdAt }) => ({ id, use, createdAt: iso(createdAt), signs: id === signer.id }));
}

export async function warningsOf(
  admin: Admin,
  { record, idpTenant, refreshFailure, tokenWarnings, memberWarnings, backupWarnings, sharing }: TenantDetails,
): Promise<Warning[]> {
  const { config } = admin;
  const conditions: [holds: unknown, code: string, message: string][] = [
    [!idpTenant.idp, "no_idp", "There is no IdP yet, so nobody can sign in here."],
    [refreshFailure, "metadata_refresh_failed", refreshFailure ?? ""],
    [
      !isSealedUnderCurrentKey(config.vault, record),
      "sealed_under_other_key",
      "Its keys were sealed under another MASTER_KEY. Set MASTER_KEY_PREVIOUS to that key.",
    ],
  ];
  return [
    ...conditions.flatMap(([holds, code, message]) => (holds ? { code, message } : [])),
    ...expiryWarnings(record, Date.now()),
    ...restoredWarnings(record, Date.now()),
    ...backupWarnings,
    ...tokenWarnings,
    ...memberWarnings,
    ...(sharing ?? (await sharingWarnings(admin, [record])).flat()),
    ...(await lintSaved(admin, record, idpTenant)),
  ];
}
