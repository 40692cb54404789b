/** Vitest's global setup. Tests inside workerd have no files and no environment, so both are handed in from here. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

export default function setup(project) {
  const { SAML_CORPUS, FUZZ_SEED, FUZZ_SECONDS } = process.env;
  if (!SAML_CORPUS) console.warn("SAML_CORPUS is not set, so the tests on outside samples are skipped.");
  project.provide("corpus", SAML_CORPUS ? readCorpus(SAML_CORPUS) : null);
  project.provide("fuzz", { seed: Number(FUZZ_SEED ?? 1), seconds: Number(FUZZ_SECONDS ?? 0) });
}

/** `{ kind: [{ name, settings, files: { name: base64 } }] }`, from folders laid out as KIND/NAME/case.json. */
function readCorpus(root) {
  const readCase = (folder, name) => ({
    name,
    settings: JSON.parse(readFileSync(join(folder, "case.json"), "utf8")),
    files: Object.fromEntries(readdirSync(folder).map((file) => [file, readFileSync(join(folder, file), "base64")])),
  });
  const readKind = (kind) =>
    readdirSync(join(root, kind), { withFileTypes: true })
      .filter((entry) => entry.isDirectory())
      .map(({ name }) => readCase(join(root, kind, name), name));
  return Object.fromEntries(["c14n", "responses", "field", "metadata"].map((kind) => [kind, readKind(kind)]));
}
