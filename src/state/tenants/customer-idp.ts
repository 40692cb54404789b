/**
 * Only the operator may aim our requests. A metadata URL from a tenant's own administrator, and each redirect from it, must
 * be a public https name that is not one of ours, and nothing of a bad reply is shown to them. The operator's URL can
 * be anywhere, but its server may be a customer's, so that cannot redirect us to another host of ours.
 */

import { quote } from "../../base/diagnosis.ts";
import { hasPublicName } from "../../base/urls.ts";
import type { Config } from "../../platform/config.ts";
import { Refusal, refuseField, toRefusal } from "../../platform/refusal.ts";
import { resolveIdp } from "./idp-source.ts";
import { isOwnHost, type OwnHostsEnv } from "./own-hosts.ts";
import type { Idp, IdpSettings } from "./record.ts";

const FIELD = "idp.metadataUrl";
const OTHER_WAY = "download the metadata and upload or paste it";

export async function resolveIdpFrom(
  { env, config }: { env: OwnHostsEnv; config: Config },
  given: IdpSettings,
  fromCustomer = false,
): Promise<Idp> {
  if (given.metadataUrl === undefined) return resolveIdp(config, given);
  const start = new URL(given.metadataUrl);
  if (!fromCustomer) return resolveIdp(config, given, (url) => checkRedirect(env, start.hostname, new URL(url)));

  requirePublicName(start);
  // A refusal of ours is told in full. Any other could hold words of the reply.
  let ours: Refusal | undefined;
  const guard = (url: string): Promise<void> =>
    checkCustomersUrl(env, new URL(url)).catch((error) => {
      ours = toRefusal(error);
      throw ours;
    });
  try {
    return { ...(await resolveIdp(config, given, guard)), fromCustomer: true };
  } catch (error) {
    if (ours || !(error instanceof Refusal) || error.fields[0]?.field !== FIELD) throw ours ?? error;
    throw refused(
      `It did not give usable SAML metadata. Check that it opens with no sign-in. To see what is wrong, ${OTHER_WAY}.`,
    );
  }
}

function requirePublicName(url: URL): void {
  if (hasPublicName(url)) return;
  throw refused(`Must be an https URL of your IdP, under a public host name. If it has none, ${OTHER_WAY}.`);
}

async function checkCustomersUrl(env: OwnHostsEnv, url: URL): Promise<void> {
  requirePublicName(url);
  if (await isOwnHost(env, url)) {
    throw refused(
      `It leads to a domain that this service or one of its apps also uses, and only the operator can give such a URL. Use your IdP's address under another domain, such as its vendor's, or ${OTHER_WAY}.`,
    );
  }
}

async function checkRedirect(env: OwnHostsEnv, chosenHost: string, url: URL): Promise<void> {
  if (url.hostname === chosenHost || !(await isOwnHost(env, url))) return;
  throw new Refusal("metadata", {
    problem: `It redirects to ${quote(url.hostname)}, which is an origin or under one of our own domains. If that is the IdP, give the URL that it redirects to.`,
  });
}

function refused(message: string): Refusal {
  return refuseField("metadata", FIELD, message);
}
