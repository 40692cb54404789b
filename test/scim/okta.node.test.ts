/** Okta's published SCIM 2.0 test, over real sockets. OKTA_SCIM_TEST is the path of a script that runs it. */
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { createIdp } from "../support/idp.ts";
import { startServer } from "../support/server.ts";

const script = process.env.OKTA_SCIM_TEST;

test.skipIf(!script)("Okta's own test passes whole", async () => {
  const [server, idp] = await Promise.all([startServer(), createIdp()]);
  onTestFinished(() => server.stop());
  const { serviceProvider } = await server.api("PUT", "orgs/acme", { idp: idp.settings, scim: {} });
  const { token } = await server.api("POST", "orgs/acme/tokens", { kind: "scim", name: "Okta" });
  const { stdout } = await promisify(execFile)(process.execPath, [script, serviceProvider.scimUrl, token]).catch(
    (failure) => failure,
  );
  expect(stdout).toMatch(/^([1-9]\d*)\/\1 hold\n$/);
});
