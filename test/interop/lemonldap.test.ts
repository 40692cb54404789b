import { describe } from "vitest";
import { startLemonLdap } from "../support/lemonldap.ts";
import {
  onlyLogoutBinding,
  testOurLogout,
  testRestart,
  testSignedRequests,
  testSignIn,
  testTheirLogout,
} from "./live-idp.ts";

const idp = await startLemonLdap();

const encrypted = { options: { EncryptionMode: "assertion" }, settings: { requireEncryption: true } };

// Its metadata asks for signed requests, so every one of ours is signed.
describe.each([
  ["plain", {}],
  ["encrypted", encrypted],
  ["with an EncryptedID", { options: { EncryptionMode: "nameid" } }],
])("%s", (_name, setup) => testSignIn(idp, setup));

testRestart(idp, {});
testSignedRequests(idp, {}, { method: "GET", refusal: "Error in SAML message signature management" });
testOurLogout(idp, encrypted, { method: "GET" });

describe.each([
  ["Redirect", "GET"],
  ["POST", "POST"],
])("on the HTTP-%s binding", (name, method) => {
  testTheirLogout(idp, { options: { EncryptionMode: "nameid" }, editOurMetadata: onlyLogoutBinding(name) }, { method });
});
