import { SAML } from "@node-saml/node-saml";
import { contender } from "./contender.ts";

export * from "./no-objects.ts";

export default contender(({ entityId, acsUrl, idp, decryptionKey }) => {
  const saml = new SAML({
    issuer: entityId,
    callbackUrl: acsUrl,
    idpIssuer: idp.entityId,
    idpCert: idp.certificates,
    decryptionPvk: decryptionKey,
    acceptedClockSkewMs: 180_000,
    // One signature or the other is still required.
    wantAssertionsSigned: false,
    wantAuthnResponseSigned: false,
  });
  return async (SAMLResponse) => {
    const { profile } = await saml.validatePostResponseAsync({ SAMLResponse });
    return { nameId: profile.nameID, groups: profile.groups };
  };
});
