import { describe } from "vitest";
import { startSimpleSamlPhp } from "../support/simplesamlphp.ts";
import {
  binding,
  onlyLogoutBinding,
  testOurLogout,
  testRestart,
  testSignedRequests,
  testSignIn,
  testTheirLogout,
} from "./live-idp.ts";

const idp = await startSimpleSamlPhp();

describe.each([
  ["plain", {}, {}],
  ["with only the assertion signed", { "saml20.sign.response": false }, {}],
  ["encrypted", { "assertion.encryption": true }, { requireEncryption: true }],
  [
    "encrypted, with an EncryptedID and an unsigned Response",
    { "assertion.encryption": true, "nameid.encryption": true, "saml20.sign.response": false },
    { requireEncryption: true },
  ],
])("%s", (_name, options, settings) => testSignIn(idp, { options, settings }));

testRestart(idp, {});

describe.each([
  ["Redirect", "GET"],
  ["POST", "POST"],
])("on the HTTP-%s binding", (name, method) => {
  const options = {
    SingleSignOnServiceBinding: [binding(name)],
    SingleLogoutServiceBinding: [binding(name)],
    "validate.authnrequest": true,
  };
  const setup = { options, settings: { signRequests: true }, editOurMetadata: onlyLogoutBinding(name) };
  testSignedRequests(idp, setup, { method, refusal: /Unable to validate signature/i });
  testOurLogout(idp, setup, { method });
  testTheirLogout(idp, { ...setup, options: { ...options, "nameid.encryption": name === "POST" } }, { method });
});
