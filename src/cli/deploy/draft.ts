/** Changes a JSON configuration by way of a copy, so that the real one is only ever replaced by a checked one. */
import { copyFileSync, existsSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { UsageError } from "../command.ts";
import { note } from "../terminal.ts";
import { isJson, readConfig, type WorkerConfig } from "./config.ts";
import { changedKeys } from "./release.ts";
import { captureWrangler, wranglerLibrary } from "./wrangler.ts";

const HEADER = `// The production configuration. "samlgate setup" changes it, and keeps what you add by hand.
// It holds no secrets. Keep a copy, or commit it to your own repository.
`;

/** Calls `use` with a file that holds `config`. It lies beside `file`, because paths in it are relative. */
export async function withDraft<Result>(
  file: string,
  config: WorkerConfig,
  use: (draft: string) => Promise<Result>,
): Promise<Result> {
  const draft = join(dirname(file), `.wrangler-draft-${process.pid}.jsonc`);
  try {
    if (isJson(file) && existsSync(file)) {
      copyFileSync(file, draft);
      patch(draft, config);
    } else {
      writeFileSync(draft, `${HEADER}${JSON.stringify(config, null, 2)}\n`);
    }
    return await use(draft);
  } finally {
    rmSync(draft, { force: true });
  }
}

/** Only the keys that differ are written, which keeps the comments in the others. */
function patch(file: string, config: WorkerConfig): void {
  const { experimental_patchConfig: edit } = wranglerLibrary();
  for (const key of changedKeys(readConfig(file), config)) {
    // wrangler merges a patch into a list item by item, so the old value has to go first.
    edit(file, { [key]: undefined }, false);
    edit(file, { [key]: config[key] }, false);
  }
}

export function saveConfig(file: string, config: WorkerConfig): Promise<void> {
  return withDraft(file, config, async (draft) => {
    const { succeeded, stderr } = await captureWrangler(["deploy", "--dry-run", "--config", draft]);
    if (!succeeded) {
      note(...stderr.trim().split("\n"));
      throw new UsageError(`wrangler refuses the new configuration, so ${file} was not written.`);
    }
    renameSync(draft, file);
  });
}
