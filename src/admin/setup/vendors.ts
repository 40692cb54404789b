/** How to add our application at each kind of IdP, in the words of its own screens, and which kind a page speaks of. */
import type { ServiceProviderUrls } from "../../policy/names.ts";
import type { ConsoleContext, OpenTenant } from "../ui/route.ts";

type Value = keyof Pick<ServiceProviderUrls, "entityId" | "acsUrl" | "ssoUrl" | "sloUrl" | "metadataUrl">;

export interface Vendor {
  name: string;
  /** Each is what to do, and then any values to copy, by the name of the field that takes them. */
  steps: [text: string, values?: Record<string, Value>][];
}

export const VENDORS: Record<string, Vendor> = {
  any: {
    name: "Any IdP",
    steps: [
      ["In your identity provider, add a SAML 2.0 application."],
      [
        "If it imports metadata, give it this URL, or the file from “Download metadata” below. You can then skip the next step.",
        { "Metadata URL": "metadataUrl" },
      ],
      [
        "Otherwise, enter these values. The first two are required.",
        { "Entity ID": "entityId", "ACS URL": "acsUrl", "Sign-on URL": "ssoUrl", "Single logout URL": "sloUrl" },
      ],
      ["Have it send a NameID that never changes, and the attributes emails, full_name and groups."],
      ["Give yourself access to the application, so that you can test it."],
      ["Copy the URL of the identity provider's own metadata, or download it. The next page asks for it."],
    ],
  },
  okta: {
    name: "Okta",
    steps: [
      ["In the Admin Console, go to Applications → Create App Integration, choose SAML 2.0, and name the app."],
      [
        "On Configure SAML, enter these values.",
        { "Single sign-on URL": "acsUrl", "Audience URI (SP Entity ID)": "entityId" },
      ],
      [
        "Finish, and on the Sign On tab add attribute statements named emails and full_name. Then open “Show legacy configuration”, and add a group attribute statement named groups.",
      ],
      ["On the Assignments tab, assign yourself and whoever else should sign in."],
      ["On the Sign On tab, copy the Metadata URL. The next page asks for it."],
    ],
  },
  entra: {
    name: "Entra ID",
    steps: [
      ["In the admin center, go to Enterprise applications → New application → Create your own application."],
      [
        "Open Single sign-on → SAML, and enter these values under Basic SAML Configuration.",
        {
          "Identifier (Entity ID)": "entityId",
          "Reply URL (Assertion Consumer Service URL)": "acsUrl",
          "Sign on URL": "ssoUrl",
          "Logout URL": "sloUrl",
        },
      ],
      ["For groups, add a group claim limited to “Groups assigned to the application” under Attributes & Claims."],
      ["Under Users and groups, assign yourself and whoever else should sign in."],
      ["Under SAML Certificates, copy the App Federation Metadata Url. The next page asks for it."],
    ],
  },
  google: {
    name: "Google",
    steps: [
      ["In the Admin console, go to Apps → Web and mobile apps → Add app → Add custom SAML app."],
      ["Download the IdP metadata when it is offered. The next page asks for that file."],
      ["Under Service provider details, enter these values.", { "ACS URL": "acsUrl", "Entity ID": "entityId" }],
      [
        "Under Attribute mapping, map Primary email to emails, and group membership to groups. Google sends only the groups that you list there, and at most 75.",
      ],
      ["Under User access, turn the app on for yourself and whoever else should sign in."],
    ],
  },
  adfs: {
    name: "AD FS",
    steps: [
      ["In AD FS Management, choose Add Relying Party Trust, and then Claims aware."],
      ["Import the data about the relying party from this address.", { "Federation metadata address": "metadataUrl" }],
      [
        "If your server cannot reach that address, enter these values by hand.",
        { "Relying party trust identifier": "entityId", "Relying party SAML 2.0 SSO service URL": "acsUrl" },
      ],
      ["Add a claim rule that issues a Name ID, since AD FS sends none by default, and one for the email address."],
      [
        "Your metadata is at /FederationMetadata/2007-06/FederationMetadata.xml on your AD FS host. The next page asks for it.",
      ],
    ],
  },
  keycloak: {
    name: "Keycloak",
    steps: [
      [
        "In your realm, go to Clients → Import client, and give it the file from “Download metadata” below. You can then skip the next step.",
      ],
      [
        "Otherwise, create a client of type SAML with these values, and import our certificate under Keys.",
        { "Client ID": "entityId", "Valid redirect URIs": "acsUrl", "Logout Service Redirect Binding URL": "sloUrl" },
      ],
      [
        "In the client's dedicated scope, add mappers that send the attributes emails, full_name and groups. Turn “Full group path” off, or the group admins arrives as /admins.",
      ],
      ["Your metadata is at /realms/REALM/protocol/saml/descriptor on your Keycloak host. The next page asks for it."],
    ],
  },
};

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
