/** The responses that are measured: RSA-2048 and SHA-256, with each value typed as Okta writes it. */
import { createIdp } from "../support/idp.ts";

export const idp = await createIdp();
export const NAME_ID = "mona@example.com";

const TYPED =
  '<saml:AttributeValue xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="xs:string">';

export const groupNames = (count) => Array.from({ length: count }, (_, index) => `team-${index}`);

/** Options for `idp.respond`. The assertion stays valid for an hour, which outlasts any run. */
export function factsWith(groups, more = {}) {
  return {
    nameId: NAME_ID,
    notOnOrAfter: Date.now() + 3_600_000,
    attributes: { emails: NAME_ID, full_name: "Mona Lisa", groups: groupNames(groups) },
    editAssertion: (xml) => xml.replaceAll("<saml:AttributeValue>", TYPED),
    ...more,
  };
}
