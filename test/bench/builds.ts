/** The two builds that the benchmarks compare. */
import { build } from "esbuild";
import { bundle, ROOT } from "../support/bundle.ts";
import { buildRelease } from "../support/release.ts";

/** The last release, unless the variable RELEASE names an earlier one. */
export const buildCompared = () => buildRelease(process.env.RELEASE);

export const BUILDS = { "The last release": buildCompared, "This code": () => bundle() };

/** One of the Workers in workers/, with `gateway`, a finished bundle, in the place of the src/index.ts that it imports. `root` is the source that has that Worker. */
export async function around(worker, gateway, root = ROOT) {
  const { code } = await gateway;
  const swap = ({ onLoad }) => onLoad({ filter: /src\/index\.ts$/ }, () => ({ contents: code, loader: "js" }));
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints: [`test/bench/workers/${worker}.ts`],
    plugins: [{ name: "gateway", setup: swap }],
    bundle: true,
    minify: true,
    write: false,
    format: "esm",
    external: ["cloudflare:*", "node:*"],
  });
  return { code: outputFiles[0].text };
}
