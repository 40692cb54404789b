/** The messages that we send (SAML core, sections 3.4.1 and 3.7). Each is written once its destination is known. */

import { iso } from "../base/time.ts";
import { type Attributes, type Content, element } from "../xml/write.ts";
import type { Signable } from "../xmlsec/sign.ts";
import type { NameId } from "./claims.ts";
import { POST_BINDING, SAML, SAMLP, SUCCESS } from "./names.ts";

export interface Outgoing {
  parameter: "SAMLRequest" | "SAMLResponse";
  addressedTo(destination: string): Signable;
}

export interface Header {
  id: string;
  issuer: string;
  now: number;
}

/** It has no RequestedAuthnContext, which would block passkeys and intranet sign-in, and asks for no NameID format. */
export function authnRequest(header: Header, acsUrl: string, forceAuthn: boolean): Outgoing {
  const attributes = {
    ForceAuthn: forceAuthn ? "true" : null,
    ProtocolBinding: POST_BINDING,
    AssertionConsumerServiceURL: acsUrl,
  };
  return message("AuthnRequest", header, attributes, element("samlp:NameIDPolicy", { AllowCreate: "true" }));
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

export function logoutResponse(header: Header, inResponseTo: string): Outgoing {
  const status = element("samlp:Status", {}, element("samlp:StatusCode", { Value: SUCCESS }));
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
