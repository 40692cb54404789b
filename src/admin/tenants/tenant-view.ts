/**
 * A tenant as the API returns it and the console shows it. It is built field by field, so no private key can slip in.
 */

import { iso } from "../../base/time.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import { registry } from "../../state/objects/env.ts";
import { entityIdOf, urlsOf } from "../../state/tenants/address.ts";
import { describeSharing, isUnderBaseUrl, unsharedApps } from "../../state/tenants/browser-origin.ts";
import { expiryWarnings, toIdpSettings } from "../../state/tenants/idp-values.ts";
import { isSealedUnderCurrentKey, signingTokenKey } from "../../state/tenants/keys.ts";
import { slugOf } from "../../state/tenants/names.ts";
import type { StoredKey, TenantRecord } from "../../state/tenants/record.ts";
import { restoredWarnings } from "../../state/tenants/restored.ts";
import { isOperator } from "../access.ts";
import type { Admin } from "../admin.ts";
import { lintSaved } from "./lint.ts";
import type { TenantView } from "./schemas.ts";
import type { TenantDetails } from "./tenants.ts";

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
  { record, idpTenant, refreshFailure, tokenWarnings, memberWarnings }: TenantDetails,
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
    ...tokenWarnings,
    ...memberWarnings,
    ...(await sharingWarnings(admin, record).catch(() => [])),
    ...(await lintSaved(admin, record, idpTenant)),
  ];
}

/** Saving refuses this, but an earlier release did not. A tenant's own administrator is told nothing of other tenants. */
async function sharingWarnings(admin: Admin, { key, settings }: TenantRecord): Promise<Warning[]> {
  const apps = unsharedApps(key, settings).filter((app) => isUnderBaseUrl(admin.config, app));
  const others = isOperator(admin) && apps.length > 0 ? await registry(admin.env).strangersTo(key, apps) : [];
  return others.length > 0 ? [{ code: "browser_origin_shared", message: describeSharing(admin.config, others) }] : [];
}
