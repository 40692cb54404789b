/** The authorization server's paths. All but the consent page's are on the app's own host. */
import { STEPS } from "../../http/urls.ts";

/** Under the tenant that has the IdP, beside the tokens page. */
export const CONSENT_PATH = "/saml/tokens/consent";

export const RESOURCE_METADATA = "/.well-known/oauth-protected-resource";

export const PATHS = {
  resourceMetadata: RESOURCE_METADATA,
  serverMetadata: "/.well-known/oauth-authorization-server",
  authorize: `${STEPS}oauth/authorize`,
  token: `${STEPS}oauth/token`,
  register: `${STEPS}oauth/register`,
  revoke: `${STEPS}oauth/revoke`,
};

export type EndpointName = keyof typeof PATHS;

export function endpointAt(pathname: string): EndpointName | undefined {
  if (pathname.startsWith(`${RESOURCE_METADATA}/`)) return "resourceMetadata";
  return (Object.keys(PATHS) as EndpointName[]).find((name) => PATHS[name] === pathname);
}
