import { cloudflareTest } from "@cloudflare/vitest-plugin";
import { defineConfig } from "vitest/config";
import { echo, VARIABLES } from "./test/support/deployment.ts";

// Keeps wrangler and Miniflare off the network.
process.env.WRANGLER_SEND_METRICS = "false";
process.env.WRANGLER_HIDE_BANNER = "true";
process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";

export default defineConfig({
  test: {
    silent: "passed-only",
    globalSetup: "test/support/provide.ts",
    projects: [
      {
        // Runs inside workerd.
        plugins: [
          cloudflareTest({
            wrangler: { configPath: "wrangler.toml" },
            miniflare: { bindings: VARIABLES, outboundService: echo, serviceBindings: { ECHO: echo } },
          }),
        ],
        test: {
          name: "worker",
          include: ["test/**/*.test.ts"],
          exclude: ["**/*.node.test.ts", "test/interop/**"],
          testTimeout: 30_000,
        },
      },
      {
        // Runs in Node: the command, and tests that drive workerd from outside, over real sockets.
        test: { name: "node", include: ["test/**/*.node.test.ts"], testTimeout: 60_000, hookTimeout: 120_000 },
      },
      {
        // Needs Chromium, SimpleSAMLphp, xmlsec1 and xmllint.
        test: { name: "interop", include: ["test/interop/**/*.test.ts"], testTimeout: 120_000, hookTimeout: 120_000 },
      },
    ],
  },
});
