/** Runs outside programs on files in a folder that is removed after the tests. Node only. */
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "samlgate-"));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  return {
    folder,
    /** Returns the file's path. */
    save(name, content) {
      writeFileSync(join(folder, name), content);
      return join(folder, name);
    },
    /** Returns the standard output, and throws with the standard error when the program fails. */
    run(program, args, env = {}) {
      const options = { cwd: folder, encoding: "utf8", stdio: "pipe", env: { ...process.env, ...env } };
      return execFileSync(program, args, options);
    },
  };
}
