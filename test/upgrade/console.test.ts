import { expect, test } from "vitest";
import { samlgate, startConsole } from "../support/console-command.ts";
import { FIRST_RELEASE } from "../support/release.ts";
import { deployRelease, newBrowser } from "./deployment.ts";

test("the command says that the first release is too old, and opens its console once it is upgraded", async () => {
  const { base, createTenant, upgrade } = await deployRelease(FIRST_RELEASE);
  const { key } = await createTenant("orgs/acme");
  for (const args of [["console"], ["tenants", "list"], ["doctor"]]) {
    const refused = await samlgate(args, { SAMLGATE_URL: base }).ended;
    expect(refused).toEqual({ status: 1, output: expect.stringContaining("too old for this command") });
  }

  await upgrade();

  const { link } = await startConsole({ SAMLGATE_URL: base });
  expect((await newBrowser().open(link)).text).toContain(key);
});
