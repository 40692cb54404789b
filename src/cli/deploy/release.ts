/** What this release of samlgate needs in a configuration, as its own wrangler.toml states it. */
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { readConfig, TEMPLATE_FILE, type WorkerConfig } from "./config.ts";

export function readTemplate(): WorkerConfig {
  return readConfig(join(import.meta.dirname, "../../..", TEMPLATE_FILE));
}

/** Adds the bindings, migrations and required secrets that the configuration lacks. It changes none that it has. */
export function withBindings(config: WorkerConfig, template: WorkerConfig): WorkerConfig {
  return {
    ...config,
    secrets: { ...config.secrets, required: union(config.secrets?.required, template.secrets?.required, String) },
    kv_namespaces: union(config.kv_namespaces, template.kv_namespaces, ({ binding }) => binding),
    ratelimits: union(config.ratelimits, template.ratelimits, ({ name }) => name),
    durable_objects: {
      ...config.durable_objects,
      bindings: union(config.durable_objects?.bindings, template.durable_objects?.bindings, ({ name }) => name),
    },
    migrations: withMigrations(config, template),
  };
}

/** A project with Durable Objects of its own has its own tags, so a migration is known by the classes that it makes. */
function withMigrations({ migrations = [] }: WorkerConfig, template: WorkerConfig): WorkerConfig["migrations"] {
  const classes = migrations.flatMap(({ new_sqlite_classes }) => new_sqlite_classes ?? []);
  const tags = migrations.map(({ tag }) => tag);
  const missing = (template.migrations ?? []).filter(({ tag, new_sqlite_classes: made }) =>
    made ? !made.some((name) => classes.includes(name)) : !tags.includes(tag),
  );
  return [
    ...migrations,
    ...missing.map((one) => (tags.includes(one.tag) ? { ...one, tag: `samlgate-${one.tag}` } : one)),
  ];
}

/** The stock Worker also follows the release's runtime settings. A project with an entry of its own chooses its own. */
export function upgraded(config: WorkerConfig, template: WorkerConfig): WorkerConfig {
  const next = withBindings(config, template);
  if (config.main !== template.main) return next;
  const flags = union(config.compatibility_flags, template.compatibility_flags, String);
  return {
    ...next,
    compatibility_date: [config.compatibility_date, template.compatibility_date].filter(Boolean).sort().at(-1),
    ...(flags.length > 0 && { compatibility_flags: flags }),
  };
}

export function changedKeys(before: WorkerConfig, after: WorkerConfig): string[] {
  return Object.keys({ ...before, ...after }).filter((key) => !isDeepStrictEqual(before[key], after[key]));
}

function union<Item>(own: Item[] | undefined, wanted: Item[] | undefined, idOf: (item: Item) => string): Item[] {
  const ids = (own ?? []).map(idOf);
  return [...(own ?? []), ...(wanted ?? []).filter((item) => !ids.includes(idOf(item)))];
}
