import { createVerifier } from "../../../src/protocol/saml/index.ts";
import { contender } from "./contender.ts";

export * from "./no-objects.ts";

export default contender(async ({ entityId, acsUrl, idp, decryptionKey }) => {
  const verifier = await createVerifier({ entityId, acsUrl, idp, decryptionKeys: [decryptionKey] });
  return async (samlResponse) => {
    const { nameId, attributes } = await verifier.verify(samlResponse);
    return { nameId, groups: attributes.groups };
  };
});
