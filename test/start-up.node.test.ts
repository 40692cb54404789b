import { build } from "esbuild";
import { expect, test } from "vitest";
import { ROOT } from "./support/bundle.ts";

test("starting the Worker evaluates no XML parser, no zod and no admin code", async () => {
  const { metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: ["src/index.ts"],
    bundle: true,
    write: false,
    metafile: true,
    format: "esm",
    external: ["cloudflare:*", "node:*"],
  });
  const evaluated = new Set(["src/index.ts"]);
  for (const file of evaluated) {
    for (const { path, kind } of metafile.inputs[file]?.imports ?? [])
      if (kind !== "dynamic-import") evaluated.add(path);
  }
  expect(evaluated).toContain("src/edge/gate/gate.ts");
  expect([...evaluated].filter((file) => /\/(@xmldom|zod)\/|^src\/admin\/|xmlsec\/certificates/.test(file))).toEqual(
    [],
  );
});
