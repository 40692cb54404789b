import { availableParallelism } from "node:os";
import { resolve } from "node:path";
import { cloudflareTest } from "@cloudflare/vitest-plugin";
import { build } from "esbuild";
import { defineConfig } from "vitest/config";
import { echo, VARIABLES } from "./test/support/deployment.ts";

// Keeps wrangler and Miniflare off the network.
process.env.WRANGLER_SEND_METRICS = "false";
process.env.WRANGLER_HIDE_BANNER = "true";
process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";

/** The module "virtual:isolate" exports a function. Each call evaluates the whole Worker anew, with memory of its own. */
const isolates = {
  name: "isolates",
  resolveId: (id) => (id === "virtual:isolate" ? "\0isolate" : null),
  async load(id) {
    if (id !== "\0isolate") return null;
    const options = { bundle: true, format: "cjs", packages: "external", external: ["cloudflare:*"], write: false };
    const [{ text }] = (await build({ ...options, entryPoints: ["src/app.ts"], minifyWhitespace: true })).outputFiles;
    // Libraries are shared between the copies.
    const libraries = [...new Set(text.match(/(?<=\brequire\()"[^"]+"/g))];
    return `${libraries.map((name, index) => `import * as library${index} from ${name};`).join("")}
      const require = (name) => ({ ${libraries.map((name, index) => `${name}: library${index}`)} })[name];
      export default () => { const module = {}; ${text}; return module.exports; };`;
  },
};

const insideWorkerd = () => [
  isolates,
  cloudflareTest({
    wrangler: { configPath: "wrangler.toml" },
    miniflare: { bindings: VARIABLES, outboundService: echo, serviceBindings: { ECHO: echo } },
  }),
];

export default defineConfig({
  test: {
    // The tests often wait on workerd, so even two cores keep three files going. A browser needs more room.
    maxWorkers: Math.max(process.argv.includes("interop") ? 2 : 3, availableParallelism() - 1),
    silent: "passed-only",
    globalSetup: ["test/support/provide.ts", "test/support/rsa-pool.ts", "test/support/shared-bundles.ts"],
    projects: [
      {
        plugins: insideWorkerd(),
        test: {
          name: "worker",
          // Starting workerd and loading the Worker anew for each file would take longer than most files do.
          isolate: false,
          setupFiles: "test/support/worker-setup.ts",
          include: ["test/**/*.test.ts"],
          exclude: ["**/*.node.test.ts", "test/interop/**", "test/package/**", "test/upgrade/**"],
          testTimeout: 30_000,
        },
      },
      {
        // Runs in Node: the command, and tests that drive workerd from outside, over real sockets.
        test: {
          name: "node",
          include: ["test/*.node.test.ts", "test/*/*.node.test.ts"],
          testTimeout: 60_000,
          hookTimeout: 120_000,
          // Each run of the command would otherwise strip its types and compile it anew.
          env: { NODE_COMPILE_CACHE: resolve("node_modules/.cache/node") },
        },
      },
      {
        // Needs Chromium, SimpleSAMLphp, xmlsec1 and xmllint.
        test: {
          name: "interop",
          include: ["test/interop/*.test.ts"],
          testTimeout: 120_000,
          hookTimeout: 120_000,
          // xmlsec1 would spend most of each run loading the system's root certificates, which no test uses.
          env: { SSL_CERT_FILE: "/dev/null" },
        },
      },
      {
        // Installs the package outside the checkout, so it needs git and the npm registry.
        test: { name: "package", include: ["test/package/*.test.ts"], testTimeout: 300_000 },
      },
      {
        // Builds each release, so it needs git's history and, the first time, the npm registry.
        test: { name: "upgrade", include: ["test/upgrade/*.test.ts"], testTimeout: 120_000 },
      },
      { plugins: insideWorkerd(), test: { name: "snapshot", include: ["test/formats/make*.ts"], testTimeout: 30_000 } },
    ],
  },
});
