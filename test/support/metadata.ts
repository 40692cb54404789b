/** IdP metadata for tests, in parts. */
import { METADATA, POST_BINDING, REDIRECT_BINDING, SAMLP } from "../../src/protocol/saml/values.ts";
import { keyInfo } from "../../src/protocol/xmlsec/pem.ts";

export const keyDescriptor = (pem, use) =>
  `<KeyDescriptor${use ? ` use="${use}"` : ""}>${keyInfo(pem).xml}</KeyDescriptor>`;

export const idpMetadata = (entityId, keys) => `<EntityDescriptor xmlns="${METADATA}" entityID="${entityId}">
  <IDPSSODescriptor protocolSupportEnumeration="${SAMLP}">
    ${keys}
    <SingleLogoutService Binding="${REDIRECT_BINDING}" Location="https://idp.example.com/slo"/>
    <SingleSignOnService Binding="${REDIRECT_BINDING}" Location="https://idp.example.com/sso?a=1&amp;b=2"/>
    <SingleSignOnService Binding="${POST_BINDING}" Location="https://idp.example.com/post"/>
  </IDPSSODescriptor>
</EntityDescriptor>`;

export const aggregate = (...entities) =>
  `<EntitiesDescriptor xmlns="${METADATA}">${entities.join("")}</EntitiesDescriptor>`;
