/** Which vendor's screens a page should speak of. */
import type { ConsoleContext, OpenTenant } from "../ui/route.ts";

/** What each vendor's sign-in URLs have in common. */
const MARKS = Object.entries({
  okta: /\.okta(preview|-emea)?\.com\//,
  entra: /\/\/login\.microsoftonline\./,
  google: /\/\/accounts\.google\.com\//,
  adfs: /\/adfs\/ls/i,
  keycloak: /\/realms\/[^/]+\/protocol\/saml/,
  authentik: /\/application\/saml\//,
  onelogin: /\.onelogin\.com\//,
  jumpcloud: /\.jumpcloud\.com\//,
  ping: /\/idp\/SSO\.saml2/,
});

/** The one that the person chose, on this page or earlier in the portal, or else the one that their IdP looks like. */
export function chosenVendor({ url, vendor }: ConsoleContext, { drafted: { idp } }: OpenTenant): string {
  const recognized = MARKS.find(([, mark]) => mark.test(idp?.sso.redirect ?? idp?.sso.post ?? ""))?.[0];
  return url.searchParams.get("idp") ?? vendor ?? recognized ?? "any";
}
