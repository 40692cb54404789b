import { element, type Markup } from "../xml/write.ts";
import { ENCRYPTION_METHODS } from "../xmlsec/decrypt.ts";
import { keyInfo } from "../xmlsec/sign.ts";
import { METADATA, POST_BINDING, REDIRECT_BINDING, SAMLP } from "./names.ts";

export interface ServiceProvider {
  entityId: string;
  acsUrl: string;
  sloUrl: string;
  signsRequests: boolean;
  /** PEM, oldest first. All may sign; the IdP is asked to encrypt for the newest. */
  certificates: readonly string[];
  /** None is listed unless given: any is accepted, and some IdPs fail when asked for one that they do not issue. */
  nameIdFormat?: string | null;
}

export function writeSpMetadata(sp: ServiceProvider): string {
  const methods = ENCRYPTION_METHODS.map((uri) => element("md:EncryptionMethod", { Algorithm: uri }));
  const key = (use: string, pem: string, ...more: Markup[]): Markup =>
    element("md:KeyDescriptor", { use }, keyInfo(pem), ...more);
  const role = element(
    "md:SPSSODescriptor",
    { AuthnRequestsSigned: String(sp.signsRequests), protocolSupportEnumeration: SAMLP },
    ...sp.certificates.map((pem) => key("signing", pem)),
    ...sp.certificates.slice(-1).map((pem) => key("encryption", pem, ...methods)),
    element("md:SingleLogoutService", { Binding: REDIRECT_BINDING, Location: sp.sloUrl }),
    element("md:SingleLogoutService", { Binding: POST_BINDING, Location: sp.sloUrl }),
    sp.nameIdFormat ? element("md:NameIDFormat", {}, sp.nameIdFormat) : null,
    element("md:AssertionConsumerService", {
      Binding: POST_BINDING,
      Location: sp.acsUrl,
      index: "0",
      isDefault: "true",
    }),
  );
  const entity = element("md:EntityDescriptor", { "xmlns:md": METADATA, entityID: sp.entityId }, role);
  return `<?xml version="1.0" encoding="UTF-8"?>\n${entity.xml}\n`;
}
