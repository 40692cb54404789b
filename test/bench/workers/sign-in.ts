import { randomHex } from "../../../src/base/bytes.ts";

const GROUPS = Array.from({ length: 10 }, (_, index) => `team-${index}`);

/** What the edge would hand to the Tenant object after verifying this person's assertion. */
export function signInOf({ instance, idp }, name) {
  const lists = { emails: [`${name}@example.com`], groups: GROUPS, publicKeys: [], gpgKeys: [] };
  return {
    object: randomHex(32),
    instance,
    issuer: idp.entityId,
    signers: [],
    nameId: `id-${name}`,
    transient: false,
    username: { source: name, handle: name },
    profile: { fullName: name, groupsUnknown: false, ...lists },
    arrivedAt: Date.now(),
    sessionEnd: Date.now() + 3_600_000,
    warnings: [],
  };
}
