/** The code for backups and restores is loaded on first use, so that a sign-in never evaluates it. */

const load = async () => ({
  ...(await import("./archive.ts")),
  ...(await import("./contents.ts")),
  ...(await import("./format.ts")),
  ...(await import("./signing.ts")),
  ...(await import("./snapshot.ts")),
  ...(await import("./staging.ts")),
});

export type Code = Awaited<ReturnType<typeof load>>;

let loaded: Code | undefined;

/** Only once. Under Vitest each `import()` is a request, which an alarm that is cut off may leave waiting for good. */
export async function loadCode(): Promise<Code> {
  loaded ??= await load();
  return loaded;
}
