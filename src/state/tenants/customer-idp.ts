/**
 * An IdP given by a tenant's own administrator, who is not trusted to aim our requests. Their metadata URL, and each
 * redirect from it, must be a public https name that is not one of ours, and nothing of a bad reply is shown to them.
 */

import { Refusal, refuseField } from "../../platform/refusal.ts";
import type { Gateway } from "./apps.ts";
import { resolveIdp } from "./idp-source.ts";
import { publishedHost } from "./published.ts";
import type { Idp } from "./record.ts";
import type { IdpSettings } from "./settings.ts";

/** A URL parser turns every spelling of an IPv4 address into digits, and no top-level domain begins with one. */
const PUBLIC_NAME = /^([a-z0-9_-]+\.)+[a-z][a-z0-9-]*$/;
const PRIVATE_ENDING = /\.(localhost|localdomain|local|internal|intranet|private|corp|home|lan|arpa|onion)$/;

const FIELD = "idp.metadataUrl";
const OTHER_WAY = "download the metadata and upload or paste it";

export async function resolveIdpFrom(gateway: Gateway, given: IdpSettings, fromCustomer = false): Promise<Idp> {
  if (!fromCustomer || given.metadataUrl === undefined) return resolveIdp(gateway.config, given);
  const requirePublic = async (url: string): Promise<void> => {
    if (await isPublicUrl(gateway, new URL(url))) return;
    throw refuseField(
      "metadata",
      FIELD,
      `Must be an https URL of your IdP, under a public host name. If it has none, ${OTHER_WAY}.`,
    );
  };
  await requirePublic(given.metadataUrl);
  try {
    return { ...(await resolveIdp(gateway.config, given, requirePublic)), fromCustomer: true };
  } catch (error) {
    if (!(error instanceof Refusal) || error.fields[0]?.field !== FIELD) throw error;
    throw refuseField(
      "metadata",
      FIELD,
      `It did not give usable SAML metadata. Check that it opens with no sign-in. To see what is wrong, ${OTHER_WAY}.`,
    );
  }
}

/** A request from the Worker to one of its own hosts would reach the server behind it, and skip the gate. */
export async function isPublicUrl({ env, config }: Gateway, { protocol, hostname }: URL): Promise<boolean> {
  const { base, admin, tenantDomain } = config;
  if (protocol !== "https:" || !PUBLIC_NAME.test(hostname) || PRIVATE_ENDING.test(hostname)) return false;
  if (hostname === base.hostname || hostname === admin?.hostname) return false;
  if (tenantDomain && `.${hostname}`.endsWith(`.${tenantDomain}`)) return false;
  return (await publishedHost(env, hostname)) === null;
}
