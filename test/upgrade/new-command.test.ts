/** An operator may update the command before the Worker. */
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { ROOT } from "../support/bundle.ts";
import { VARIABLES } from "../support/deployment.ts";
import { scratchFolder } from "../support/tools.ts";
import { deployRelease, fromEachRelease, idp } from "./deployment.ts";

const { folder, save } = scratchFolder();

fromEachRelease((release) => {
  test("today's command finds the API of a released deployment", async () => {
    const { base, api } = await deployRelease(release);
    const options = { cwd: folder, env: { SAMLGATE_URL: base, SAMLGATE_ADMIN_TOKEN: VARIABLES.ADMIN_TOKEN } };
    const samlgate = async (...args) =>
      (await promisify(execFile)(process.execPath, [`${ROOT}/src/cli/main.ts`, ...args], options)).stdout;

    for (const name of ["Acme", "Acme again"]) {
      await samlgate("tenants", "apply", "orgs/acme", save("acme.json", JSON.stringify({ name, idp: idp.settings })));
      expect((await api("GET", "orgs/acme")).name).toBe(name);
    }
    expect(await samlgate("tenants", "list")).toContain("orgs/acme");
    expect(await samlgate("tenants", "show", "orgs/acme")).toContain("Acme again");
    expect(JSON.parse(await samlgate("doctor", "--json")).healthy).toBe(true);
    await expect(samlgate("tenants", "show", "orgs/nobody")).rejects.toThrow("There is no tenant orgs/nobody");
    await expect(samlgate("backup", "backups")).rejects.toThrow("has no backups. Upgrade it.");
  });
});
