/** The bundle: its size, how long it takes to load, and which of its modules a request makes it evaluate. */

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { relative } from "node:path";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { ROOT } from "../support/bundle.ts";
import { VARIABLES } from "../support/deployment.ts";
import { bearer } from "../support/tokens.ts";
import { BUILDS } from "./builds.ts";
import { startGateway } from "./gateway.ts";
import { inTurns, median, table } from "./report.ts";
import { plainWorker, startWorkerd } from "./workerd.ts";

const STARTS = 15;

const ON_DEMAND = {
  "the console": /^src\/admin\/(console\/|ui\/|(?!portal\/).*\.tsx$)/,
  "the portal": /^src\/admin\/portal\//,
  "the admin API": /^src\/admin\/(?!console\/|portal\/|ui\/).*\.ts$/,
  SCIM: /^src\/(state\/scim\/(?!request|status)|protocol\/scim\/|edge\/scim\.ts)/,
  "certificate code": /^src\/protocol\/xmlsec\/certificates|\/(@peculiar|asn1js)\//,
  "OpenID Connect and OAuth": /^src\/(protocol\/oauth\/|edge\/oauth\/(?!.*(routes|paths)\.ts))/,
  "the Public Suffix List": /\/tldts(-core)?\//,
  xpath: /\/xpath\//,
  zod: /\/zod\//,
};

/** What each Worker adds to workerd's own start, which compiles it and runs its top level. */
async function startUpCpu(bundles) {
  const starting = (worker) => async () => {
    const workerd = await startWorkerd([plainWorker("starting", worker)]);
    const cpu = workerd.cpu();
    await workerd.kill();
    return cpu;
  };
  const [empty, ...others] = await inTurns(
    STARTS,
    [{ code: "export default { fetch() {} };" }, ...bundles].map(starting),
  );
  return others.map((samples) => median(samples.map((cpu, round) => cpu - empty[round])));
}

/** The gateway, in which each module notes that it was evaluated. GET /evaluated lists them. */
async function bundleWithMarks() {
  const mark = async ({ path }) => ({
    contents: `${await readFile(path, "utf8")}\n;evaluatedModules.push(${JSON.stringify(relative(ROOT, path))});`,
    loader: path.endsWith("js") ? "js" : path.split(".").at(-1),
  });
  const contents = `
    import gateway from "./src/index.ts";
    export * from "./src/index.ts";
    export default {
      fetch: (request, env) =>
        request.url.endsWith("/evaluated") ? Response.json(evaluatedModules) : gateway.fetch(request, env),
    };`;
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: ROOT },
    banner: { js: "const evaluatedModules = [];" },
    plugins: [{ name: "marks", setup: ({ onLoad }) => onLoad({ filter: /\.[cm]?[jt]sx?$/ }, mark) }],
    bundle: true,
    write: false,
    format: "esm",
    conditions: ["workerd", "worker", "browser"],
    external: ["cloudflare:*", "node:*"],
  });
  return { code: outputFiles[0].text };
}

async function checkLoadingOnDemand() {
  const { workerd, send, api, signIn, tenant } = await startGateway(bundleWithMarks(), { scim: {}, tokens: {} });
  const evaluated = async () => {
    const modules = await (await send("http://bench/evaluated")).json();
    return Object.values(ON_DEMAND).map((pattern) => modules.filter((path) => pattern.test(path)).length);
  };
  const parserAtStart = (await (await send("http://bench/evaluated")).json()).filter((path) => /xmldom/.test(path));
  assert.deepEqual(parserAtStart, [], "Start-up evaluated the XML parser");
  await signIn();
  const afterSignIn = await evaluated();
  await api("POST", "/keys", { use: "saml" });
  await send(`${VARIABLES.ADMIN_URL}/`);
  const { token } = await api("POST", "/tokens", { kind: "scim", name: "Benchmark" });
  assert.equal((await send(`${tenant.serviceProvider.scimUrl}/Users`, { headers: bearer(token) })).status, 200);
  const apps = [{ url: "https://wiki.example.net", origin: { service: "ORIGIN" } }];
  await api("PUT", "", { idp: tenant.idp, subdomain: true, apps, oidc: { clients: [] } });
  assert.equal((await send(`${tenant.serviceProvider.entityId}/oidc/.well-known/openid-configuration`)).status, 200);
  const afterAdmin = await evaluated();
  await workerd.kill();
  const rows = Object.keys(ON_DEMAND).map((name, index) => [name, afterSignIn[index], afterAdmin[index]]);
  table("Modules evaluated", ["Of", "After a sign-in and a proxied request", "After each has been used"], rows);
  assert.equal(
    Math.max(...afterSignIn),
    0,
    "A sign-in or a proxied request evaluated code that only operators or SCIM need",
  );
  assert.ok(Math.min(...afterAdmin) > 0, "The marks missed modules that must have been evaluated");
}

export async function measureStartUp() {
  const bundles = await Promise.all(Object.values(BUILDS).map((one) => one()));
  const cpu = await startUpCpu(bundles);
  const rows = Object.keys(BUILDS).map((name, index) => {
    const { code } = bundles[index];
    return [name, Buffer.byteLength(code) / 1000, gzipSync(code).length / 1000, cpu[index]];
  });
  table("The bundle", ["", "Minified, KB", "Gzipped, KB", "Start-up, median ms of CPU"], rows);
  await checkLoadingOnDemand();
}
