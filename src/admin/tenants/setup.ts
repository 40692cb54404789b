/** From the settings that an operator sends to a set-up that can be saved, and back. */

import { type FieldError, Refusal, refuseFields } from "../../platform/refusal.ts";
import { validate } from "../../platform/validate.ts";
import { resolveIdpFrom } from "../../state/tenants/customer-idp.ts";
import { toIdpSettings } from "../../state/tenants/idp-values.ts";
import { kindOf, type TenantKey } from "../../state/tenants/names.ts";
import type { Idp, Settings, Setup } from "../../state/tenants/record.ts";
import { type IdpSettings, type SettingsDocument, settingsSchema } from "../../state/tenants/settings.ts";
import { isOperator } from "../access.ts";
import type { Admin } from "../admin.ts";
import { addressErrors } from "./addresses.ts";
import { landingErrors } from "./landing.ts";

/** Every edge reads the whole record. */
const MAX_SETUP_LENGTH = 512 * 1024;

export interface Prepared {
  setup: Setup;
  /** Whether the IdP's metadata was fetched for it. */
  idpFetched: boolean;
}

/**
 * Checks all that concerns this tenant alone. The Registry checks it against the others. If the input names the `known`
 * IdP, it is read again only when `afresh`.
 */
export async function prepareSetup(
  admin: Admin,
  key: TenantKey,
  input: unknown,
  known: Idp | null,
  afresh = false,
): Promise<Prepared> {
  const { idp, ...settings } = validate(settingsSchema, input);
  const errors = [...shapeErrors(admin, key, settings), ...addressErrors(admin, key, settings)];
  if (errors.length === 0) errors.push(...(await landingErrors(admin, key, settings)));
  if (errors.length > 0) throw refuseFields("invalid_request", errors);
  const kept = idp && !afresh && isUnchanged(idp, known);
  // A customer's URL stays theirs when the operator saves it again.
  const fromCustomer = !isOperator(admin) || (known?.fromCustomer && known.metadataUrl === idp?.metadataUrl);
  const setup = { settings, idp: idp ? (kept ? known : await resolveIdpFrom(admin, idp, fromCustomer)) : null };
  if (JSON.stringify(setup).length <= MAX_SETUP_LENGTH)
    return { setup, idpFetched: !kept && Boolean(idp?.metadataUrl) };
  throw new Refusal("too_large", {
    problem: "The settings are over 512 KiB. Allow people by group or domain, not one by one.",
  });
}

/** Such an IdP is not fetched again, so that its being down cannot stop an operator from putting someone out. */
function isUnchanged({ metadataUrl, entityId, ...others }: IdpSettings, live: Idp | null): boolean {
  return (
    live !== null && metadataUrl === live.metadataUrl && entityId === live.entityId && Object.keys(others).length === 0
  );
}

export function toDocument({ settings, idp }: Setup): SettingsDocument {
  return { name: settings.name, idp: idp ? toIdpSettings(idp) : undefined, ...settings };
}

function shapeErrors(
  { config }: Admin,
  key: TenantKey,
  { subdomain, managedUsers, enterprise }: Settings,
): FieldError[] {
  const organization = kindOf(key) === "orgs";
  const rules: [broken: unknown, field: string, message: string][] = [
    [organization && subdomain, "subdomain", "Only an enterprise can have a subdomain."],
    [organization && managedUsers, "managedUsers", "Only an enterprise can have managed users."],
    [!organization && enterprise, "enterprise", "Only an organization can belong to an enterprise."],
    [subdomain && !config.tenantDomain, "subdomain", "Needs the Worker variable TENANT_DOMAIN."],
    [
      managedUsers && !managedUsers.shortcode && !subdomain,
      "managedUsers.shortcode",
      "Is required, except on a subdomain.",
    ],
  ];
  return rules.flatMap(([broken, field, message]) => (broken ? { field, message } : []));
}
