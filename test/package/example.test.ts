/** The example project, copied out of the checkout and run as its README says. */
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Browser } from "../support/browser.ts";
import { createIdp } from "../support/idp.ts";
import { send } from "../support/server.ts";
import { scratchFolder } from "../support/tools.ts";
import { fromGit, fromTarball, ROOT, startProject, tool } from "./project.ts";

const idp = await createIdp();

/** A project's own bindings and variables sit beside ours, and `identity` is not `any`. */
const TYPED = `import { Hono } from "hono";
import { samlgate, type Identity, type SamlgateEnv } from "samlgate/hono";
const app = new Hono<SamlgateEnv & { Bindings: { NOTES: KVNamespace }; Variables: { theme: string } }>();
app.use(samlgate());
app.use("*", samlgate()).get("/", async (c) => {
  const identity: Identity | null = c.var.identity;
  // @ts-expect-error: it may be null
  c.var.identity.sub;
  // @ts-expect-error: there is no such claim
  identity?.memberId;
  return c.text(c.var.theme + (await c.env.NOTES.get(identity?.iss ?? "")));
});`;

describe.each([
  ["npm pack", fromTarball, []],
  // Another major version makes npm install two copies of Hono.
  ["a git URL, beside its own Hono 4", fromGit, ["hono@4"]],
])("with the package from %s", (_name, sourceOf, others) => {
  const project = scratchFolder();
  const { folder, save, run } = project;

  test("the example has types, and its handlers are behind the sign-in", async () => {
    const isSource = (path) => !/node_modules|\.wrangler|\.dev\.vars|package-lock/.test(path.slice(ROOT.length));
    cpSync(join(ROOT, "examples/hono"), folder, { recursive: true, filter: isSource });
    // The checkout's own wrangler and TypeScript stand in for the example's.
    run("npm", ["pkg", "delete", "dependencies.samlgate", "devDependencies.wrangler", "devDependencies.typescript"]);
    run("npm", ["install", "--prefer-offline", sourceOf(run), ...others]);
    save("typed.ts", TYPED);
    run(tool(".bin/tsc"), []);

    const { base, apply } = await startProject(project);
    const tenant = JSON.parse(readFileSync(join(folder, "tenant.json"), "utf8").replace("http://localhost:8787", base));
    apply("orgs/acme", { ...tenant, idp: idp.settings });

    const browser = new Browser(send);
    expect([await browser.status(`${base}/`), await browser.status(`${base}/health`)]).toEqual([401, 200]);
    const page = await browser.signIn(`${base}/`, idp, { attributes: { groups: ["admins"] } });
    expect(page.text).toMatch(new RegExp(`^Member (?!undefined)\\S+ of ${base}/orgs/acme$`));
    expect(page.headers.get("Cache-Control")).toBe("private");
    expect((await browser.open(`${base}/admin`)).text).toBe("Hello, admin");
  });
});
