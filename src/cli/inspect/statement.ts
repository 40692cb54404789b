/** Who a response is about, for showing when it is not accepted. Nothing is decided from it. */
import { DiagnosedError } from "../../base/diagnosis.ts";
import { isEncrypted, soleAssertion } from "../../protocol/saml/authenticate.ts";
import { type Claims, readAttributes, readIssuer, readNameId } from "../../protocol/saml/claims.ts";
import { parsePosted } from "../../protocol/saml/message.ts";
import { SAML } from "../../protocol/saml/names.ts";
import { mergeByName } from "../../protocol/saml/verifier.ts";
import { adopt } from "../../protocol/xml/read-canonical.ts";
import { child, children, text } from "../../protocol/xml/tree.ts";

export interface Statement {
  issuer: string | null;
  nameId: string | null;
  nameIdFormat: string | null;
  audiences: string[];
  attributes: Record<string, string[]>;
}

export function statementOf(
  claims: Pick<Claims, "issuer" | "nameId" | "audienceRestrictions" | "attributes">,
): Statement {
  return {
    issuer: claims.issuer,
    nameId: claims.nameId?.value ?? null,
    nameIdFormat: claims.nameId?.format ?? null,
    audiences: claims.audienceRestrictions.flat(),
    attributes: mergeByName(claims.attributes),
  };
}

/** Reads the posted tree, which no signature vouches for. Null when it has no one readable assertion. */
export function readUnverified(samlResponse: string): Statement | null {
  try {
    // Nothing vouches for it, but it is only shown, under a heading that says so.
    const assertion = adopt(soleAssertion(parsePosted(samlResponse)));
    if (isEncrypted(assertion)) return null;
    const restrictions = children(child(assertion, SAML, "Conditions"), SAML, "AudienceRestriction");
    return statementOf({
      issuer: readIssuer(assertion),
      nameId: readNameId(child(child(assertion, SAML, "Subject"), SAML, "NameID")),
      audienceRestrictions: restrictions.map((restriction) => children(restriction, SAML, "Audience").map(text)),
      attributes: readAttributes(assertion),
    });
  } catch (error) {
    if (error instanceof DiagnosedError) return null;
    throw error;
  }
}
