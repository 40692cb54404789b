/**
 * The XML that we give an IdP: our messages (SAML core, sections 3.4.1 and 3.7), each written once its destination is
 * known, and our metadata.
 */

import { iso } from "../../base/time.ts";
import { type Attributes, type Content, element, type Markup } from "../xml/write.ts";
import { ENCRYPTION_METHODS } from "../xmlsec/algorithms.ts";
import { keyInfo } from "../xmlsec/pem.ts";
import type { Signable } from "../xmlsec/sign.ts";
import type { NameId } from "./claims.ts";
import { METADATA, POST_BINDING, REDIRECT_BINDING, SAML, SAMLP, STATUS } from "./values.ts";

export interface Outgoing {
  parameter: "SAMLRequest" | "SAMLResponse";
  addressedTo(destination: string): Signable;
}

export interface Header {
  id: string;
  issuer: string;
  now: number;
}

/**
 * Neither is asked for unless given. A RequestedAuthnContext can block passkeys and intranet sign-in, and some IdPs
 * fail when asked for a format that they do not issue.
 */
export interface Requested {
  nameIdFormat?: string | null;
  authnContextClassRefs?: readonly string[] | null;
}

/** The top-level StatusCode of each outcome, and the second-level one within it (SAML core 3.2.2.2). */
const LOGOUT_STATUSES = {
  success: ["Success", null],
  denied: ["Requester", "RequestDenied"],
  unknown_principal: ["Requester", "UnknownPrincipal"],
  failed: ["Responder", null],
} as const;

export type LogoutStatus = keyof typeof LOGOUT_STATUSES;

export function authnRequest(header: Header, acsUrl: string, forceAuthn: boolean, requested: Requested = {}): Outgoing {
  const attributes = {
    ForceAuthn: forceAuthn ? "true" : null,
    ProtocolBinding: POST_BINDING,
    AssertionConsumerServiceURL: acsUrl,
  };
  const policy = element("samlp:NameIDPolicy", { Format: requested.nameIdFormat, AllowCreate: "true" });
  const classes = (requested.authnContextClassRefs ?? []).map((uri) => element("saml:AuthnContextClassRef", {}, uri));
  const context =
    classes.length === 0 ? null : element("samlp:RequestedAuthnContext", { Comparison: "exact" }, ...classes);
  return message("AuthnRequest", header, attributes, policy, context);
}

/** The NameID goes back exactly as it was asserted: some IdPs find the session by its qualifiers too. */
export function logoutRequest(header: Header, nameId: NameId, sessionIndex: string | null): Outgoing {
  const qualifiers = {
    NameQualifier: nameId.nameQualifier,
    SPNameQualifier: nameId.spNameQualifier,
    Format: nameId.format,
  };
  const index = sessionIndex === null ? null : element("samlp:SessionIndex", {}, sessionIndex);
  return message("LogoutRequest", header, {}, element("saml:NameID", qualifiers, nameId.value), index);
}

export function logoutResponse(header: Header, inResponseTo: string, outcome: LogoutStatus = "success"): Outgoing {
  const [top, second] = LOGOUT_STATUSES[outcome];
  const detail = second && element("samlp:StatusCode", { Value: STATUS + second });
  const status = element("samlp:Status", {}, element("samlp:StatusCode", { Value: STATUS + top }, detail));
  return message("LogoutResponse", header, { InResponseTo: inResponseTo }, status);
}

function message(name: string, { id, issuer, now }: Header, attributes: Attributes, ...content: Content[]): Outgoing {
  const common = { "xmlns:samlp": SAMLP, "xmlns:saml": SAML, ID: id, Version: "2.0", IssueInstant: iso(now) };
  return {
    parameter: name.endsWith("Request") ? "SAMLRequest" : "SAMLResponse",
    addressedTo: (destination) => (signature) =>
      element(
        `samlp:${name}`,
        { ...common, Destination: destination, ...attributes },
        element("saml:Issuer", {}, issuer),
        signature,
        ...content,
      ),
  };
}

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
