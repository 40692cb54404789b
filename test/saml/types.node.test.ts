import { resolve } from "node:path";
import { expect, test } from "vitest";
import { scratchFolder } from "../support/tools.ts";

const ROOT = resolve(import.meta.dirname, "../..");
const { save, run } = scratchFolder();

test("reading a claim from the posted tree does not compile", () => {
  const source = `
    import { readAttributes, readClaims, readIssuer, readNameId } from "${ROOT}/src/protocol/saml/claims.ts";
    import { parseXml } from "${ROOT}/src/protocol/xml/parse.ts";
    import { readCanonical } from "${ROOT}/src/protocol/xml/read-canonical.ts";
    import { child } from "${ROOT}/src/protocol/xml/tree.ts";
    for (const element of [readCanonical("")]) {
      readClaims({ response: null, assertion: element });
      readIssuer(element);
      readAttributes(element);
      readNameId(child(element, "", ""));
    }
    for (const element of [parseXml("")]) {
      // @ts-expect-error
      readClaims({ response: null, assertion: element });
      // @ts-expect-error
      readIssuer(element);
      // @ts-expect-error
      readAttributes(element);
      // @ts-expect-error
      readNameId(child(element, "", ""));
    }`;
  const compilerOptions = {
    noEmit: true,
    composite: false,
    tsBuildInfoFile: null,
    rewriteRelativeImportExtensions: false,
    allowImportingTsExtensions: true,
    rootDir: "/",
    types: [`${ROOT}/node_modules/@cloudflare/workers-types`],
  };
  const files = [save("check.mts", source)];
  save("tsconfig.json", JSON.stringify({ extends: `${ROOT}/tsconfig.json`, compilerOptions, files, include: [] }));
  expect(run(`${ROOT}/node_modules/.bin/tsc`, ["-p", "."])).toBe("");
});
