/** The package, installed outside the checkout, in a project that has its own wrangler.toml. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { freePort } from "../../src/demo/server.ts";
import { Browser } from "../support/browser.ts";
import { createIdp } from "../support/idp.ts";
import { send } from "../support/server.ts";
import { scratchFolder } from "../support/tools.ts";

const ROOT = resolve(import.meta.dirname, "../..");
const tool = (path) => join(ROOT, "node_modules", path);
const idp = await createIdp();

/** What docs/deploy.md tells a project to write. */
const ENTRY = /```ts\n(.*?)```/s.exec(readFileSync(join(ROOT, "docs/deploy.md"), "utf8"))[1];

describe.each([
  ["npm pack", (run) => `./${run("npm", ["pack", "--silent", ROOT]).trim().split("\n").at(-1)}`],
  ["a git URL", () => `git+${pathToFileURL(ROOT)}`],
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

    const port = await freePort(0);
    const base = `http://localhost:${port}`;
    const template = readFileSync(join(folder, "node_modules/samlgate/wrangler.toml"), "utf8");
    save(
      "wrangler.toml",
      template.replace("src/index.ts", "worker.ts").replace('BASE_URL = ""', `BASE_URL = "${base}"`),
    );
    const samlgate = (args, env) => run(join(folder, "node_modules/.bin/samlgate"), args, env);
    samlgate(["secrets", ".dev.vars"]);
    const env = { ...process.env, ADMIN_TOKEN: undefined, MASTER_KEY: undefined };
    const wrangler = spawn(tool(".bin/wrangler"), ["dev", "--port", port, "--inspector-port", "0"], {
      cwd: folder,
      env,
      stdio: "ignore",
    });
    onTestFinished(() => wrangler.kill() && once(wrangler, "exit"));
    await vi.waitFor(() => send(base), { timeout: 60_000, interval: 250 });

    const ADMIN_TOKEN = /ADMIN_TOKEN=(.*)/.exec(readFileSync(join(folder, ".dev.vars"), "utf8"))[1];
    samlgate(
      ["tenants", "apply", "orgs/acme", save("acme.json", JSON.stringify({ idp: idp.settings })), "--url", base],
      { ADMIN_TOKEN },
    );
    const page = await new Browser(send).signIn(`${base}/orgs/acme`, idp, { attributes: { full_name: "Mona Lisa" } });
    expect([page.status, page.text.includes("<h1>Mona Lisa</h1>")]).toEqual([200, true]);
  });
});
