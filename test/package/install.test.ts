/** The package, installed outside the checkout, in a project that has its own wrangler.toml. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Browser } from "../support/browser.ts";
import { createIdp } from "../support/idp.ts";
import { send } from "../support/server.ts";
import { scratchFolder } from "../support/tools.ts";
import { fromGit, fromTarball, ROOT, startProject, tool } from "./project.ts";

const idp = await createIdp();

/** What docs/deploy.md tells a project to write. */
const ENTRY = /```ts\n(.*?)```/s.exec(readFileSync(join(ROOT, "docs/deploy.md"), "utf8"))[1];

describe.each([
  ["npm pack", fromTarball],
  ["a git URL", fromGit],
])("installed from %s", (_name, sourceOf) => {
  const { folder, save, run } = scratchFolder();

  test("it has types, a library and a command, and serves a sign-in", async () => {
    save("package.json", JSON.stringify({ name: "my-gateway", private: true, type: "module" }));
    run("npm", ["install", "--prefer-offline", sourceOf(run)]);

    save("worker.ts", ENTRY);
    save(
      "typed.ts",
      'import { createVerifier } from "samlgate/saml";\n// @ts-expect-error: entityId is a string\ncreateVerifier({ entityId: 1, acsUrl: "", idp: { entityId: "", certificates: [] } });',
    );
    const compilerOptions = {
      strict: true,
      module: "nodenext",
      noEmit: true,
      skipLibCheck: true,
      lib: ["es2024"],
      types: [tool("@cloudflare/workers-types")],
    };
    save("tsconfig.json", JSON.stringify({ compilerOptions }));
    run(tool(".bin/tsc"), []);
    const names = run(process.execPath, ["-p", 'import("samlgate/saml").then((saml) => Object.keys(saml).join())']);
    expect(names).toContain("SamlError,createVerifier,parseIdpMetadata");

    const template = readFileSync(join(folder, "node_modules/samlgate/wrangler.toml"), "utf8");
    save("wrangler.toml", template.replace("src/index.ts", "worker.ts"));
    const { base, apply } = await startProject({ folder, save, run });
    apply("orgs/acme", { idp: idp.settings });
    const page = await new Browser(send).signIn(`${base}/orgs/acme`, idp, { attributes: { full_name: "Mona Lisa" } });
    expect([page.status, page.text.includes("<h1>Mona Lisa</h1>")]).toEqual([200, true]);
  });
});
