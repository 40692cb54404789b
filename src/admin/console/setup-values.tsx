/** The first step: our values, under the names that each IdP's own screens give them. */
import { content } from "../../http/responses.ts";
import { metadataResponse } from "../../signin/routes.ts";
import { type ServiceProviderUrls, urlsOf } from "../../tenants/address.ts";
import { setupPage } from "./layout.tsx";
import { Card, CopyValue } from "./parts.tsx";
import type { ConsoleContext, OpenTenant, Route } from "./route.ts";

interface Vendor {
  name: string;
  where: string;
  fields: Record<string, keyof ServiceProviderUrls>;
  next: string;
}

const VENDORS: Record<string, Vendor> = {
  any: {
    name: "Any IdP",
    where: "Add a SAML 2.0 application. If the IdP imports metadata, that is all it needs.",
    fields: {
      "Metadata URL": "metadataUrl",
      "Entity ID": "entityId",
      "ACS URL": "acsUrl",
      "Sign-on URL": "ssoUrl",
      "Single logout URL": "sloUrl",
    },
    next: "Have it send a NameID that never changes, and the attributes emails, full_name and groups.",
  },
  okta: {
    name: "Okta",
    where: "Applications → Create App Integration → SAML 2.0.",
    fields: { "Single sign-on URL": "acsUrl", "Audience URI (SP Entity ID)": "entityId" },
    next: "Add attribute statements named emails and full_name, and a group statement named groups. Assign people, then copy the Metadata URL from the Sign On tab.",
  },
  entra: {
    name: "Entra ID",
    where: "Enterprise applications → New application → Create your own → Single sign-on → SAML.",
    fields: {
      "Identifier (Entity ID)": "entityId",
      "Reply URL (Assertion Consumer Service URL)": "acsUrl",
      "Sign on URL": "ssoUrl",
    },
    next: "For groups, add a group claim limited to “Groups assigned to the application”. Assign people, then copy the App Federation Metadata Url.",
  },
  google: {
    name: "Google",
    where: "Admin console → Apps → Web and mobile apps → Add custom SAML app.",
    fields: { "ACS URL": "acsUrl", "Entity ID": "entityId" },
    next: "Download the metadata on the way. Map Primary email to emails and group membership to groups, then turn the app on for your users.",
  },
  adfs: {
    name: "AD FS",
    where: "AD FS Management → Add Relying Party Trust → Claims aware.",
    fields: {
      "Federation metadata address": "metadataUrl",
      "Relying party trust identifier": "entityId",
      "Relying party SAML 2.0 SSO service URL": "acsUrl",
    },
    next: "Add a claim rule that issues a Name ID: AD FS sends none by default. Its metadata is at /FederationMetadata/2007-06/FederationMetadata.xml.",
  },
  keycloak: {
    name: "Keycloak",
    where: "Clients → Import client with the metadata file below, or Create client of type SAML.",
    fields: {
      "Client ID": "entityId",
      "Valid redirect URIs": "acsUrl",
      "Logout Service Redirect Binding URL": "sloUrl",
    },
    next: "If you create the client by hand, import our certificate under Keys. Keycloak's metadata is at /realms/REALM/protocol/saml/descriptor.",
  },
};

export const VALUES_ROUTES: Route[] = [
  { method: "GET", path: "/setup/values", scopes: ["read", "setup"], run: valuesPage },
  {
    method: "GET",
    path: "/metadata.xml",
    scopes: ["read", "setup"],
    run: ({ config }, { idpTenant }) => metadataResponse(config, idpTenant),
  },
  {
    method: "GET",
    path: "/certificate.pem",
    scopes: ["read", "setup"],
    run: (_context, { idpTenant }) => content(idpTenant.samlKeys.at(-1)?.certificate ?? "", "application/x-pem-file"),
  },
];

function valuesPage({ url, config }: ConsoleContext, tenant: OpenTenant): Response {
  const vendors = Object.entries(VENDORS);
  const [chosen, vendor] =
    vendors.find(([id]) => id === url.searchParams.get("idp")) ?? (vendors[0] as [string, Vendor]);
  const urls = urlsOf(config, tenant.idpTenant);
  const { here } = tenant;
  return setupPage(
    tenant,
    "values",
    {},
    <Card heading="Give these values to your identity provider">
      <nav class="row choices" aria-label="Identity provider">
        {vendors.map(([id, { name }]) => (
          <a class="button" href={`?idp=${id}`} aria-current={id === chosen ? "true" : undefined}>
            {name}
          </a>
        ))}
      </nav>
      <p>{vendor.where}</p>
      {Object.entries(vendor.fields).map(([label, field]) => (
        <CopyValue label={label} value={urls[field]} />
      ))}
      <p>{vendor.next}</p>
      <div class="row footnote">
        <a class="button primary" href={`${here}/setup/idp`}>
          Continue
        </a>
        <a class="button" href={`${here}/metadata.xml`} download="">
          Download metadata
        </a>
        <a class="button" href={`${here}/certificate.pem`} download="">
          Download certificate
        </a>
      </div>
    </Card>,
  );
}
