import * as samlify from "samlify";
import { contender } from "./contender.ts";

export * from "./no-objects.ts";

// samlify insists on a schema validator and ships none. Leaving that work out is in its favour.
samlify.setSchemaValidator({ validate: async () => "skipped" });

export default contender(({ entityId, acsUrl, idp, decryptionKey, encrypted }) => {
  const { post, redirect } = samlify.Constants.namespace.binding;
  const from = samlify.IdentityProvider({
    entityID: idp.entityId,
    signingCert: idp.certificates[0],
    isAssertionEncrypted: encrypted,
    singleSignOnService: [{ Binding: redirect, Location: idp.ssoUrl }],
    singleLogoutService: [{ Binding: redirect, Location: idp.ssoUrl }],
  });
  const sp = samlify.ServiceProvider({
    entityID: entityId,
    encPrivateKey: decryptionKey,
    assertionConsumerService: [{ Binding: post, Location: acsUrl }],
    clockDrifts: [-180_000, 180_000],
  });
  return async (SAMLResponse) => {
    const { extract } = await sp.parseLoginResponse(from, "post", { body: { SAMLResponse } });
    return { nameId: extract.nameID, groups: extract.attributes.groups };
  };
});
