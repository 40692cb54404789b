/** Vitest's global setup. Tests inside workerd have no files and no environment, so both are handed in from here. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";

const KINDS = ["c14n", "responses", "field", "metadata"];

export default function setup(project) {
  const { SAML_CORPUS, FUZZ_SEED, FUZZ_SECONDS } = process.env;
  if (!SAML_CORPUS) console.warn("SAML_CORPUS is not set, so the tests on outside samples are skipped.");
  project.provide("corpus", SAML_CORPUS ? readCorpus(SAML_CORPUS.split(delimiter).filter(Boolean)) : null);
  project.provide("fuzz", { seed: Number(FUZZ_SEED ?? 1), seconds: Number(FUZZ_SECONDS ?? 0) });
}

/** `{ kind: [{ name, settings, files: { name: base64 } }] }`, from folders laid out as KIND/NAME/case.json. */
function readCorpus(roots) {
  const readCase = (folder, name) => ({
    name,
    settings: JSON.parse(readFileSync(join(folder, "case.json"), "utf8")),
    files: Object.fromEntries(readdirSync(folder).map((file) => [file, readFileSync(join(folder, file), "base64")])),
  });
  const readKind = (folder) =>
    (existsSync(folder) ? readdirSync(folder, { withFileTypes: true }) : [])
      .filter((entry) => entry.isDirectory())
      .map(({ name }) => readCase(join(folder, name), name));
  // A mistyped folder must not pass for one whose samples all worked.
  const empty = roots.find((root) => !KINDS.some((kind) => existsSync(join(root, kind))));
  if (empty) throw new Error(`SAML_CORPUS names ${empty}, which has none of the folders ${KINDS.join(", ")}.`);
  return Object.fromEntries(KINDS.map((kind) => [kind, roots.flatMap((root) => readKind(join(root, kind)))]));
}
