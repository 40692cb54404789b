/** Vitest's global setup for `bundle`: a folder in which one run's test files share what they have bundled. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export default function setup(project) {
  // In watch mode the source changes between runs.
  if (project.vitest.config.watch) return;
  const folder = mkdtempSync(join(tmpdir(), "samlgate-bundles-"));
  process.env.SHARED_BUNDLES = folder;
  return () => rmSync(folder, { recursive: true, force: true });
}
