/**
 * A form cannot say all that a setting can: it has no field for some, and one empty box stands for both `[]` and
 * nothing. So what a form gives is saved only where it differs from what the same form would give untouched.
 */
type Fields = Record<string, unknown>;

const isFields = (value: unknown): value is Fields =>
  typeof value === "object" && value !== null && !Array.isArray(value);
const isSame = (one: unknown, other: unknown): boolean => JSON.stringify(one) === JSON.stringify(other);

/** The settings that were edited, each whole. `untouched` and `submitted` come from the same function. */
export function editedSettings(current: object, untouched: Fields, submitted: Fields): Fields {
  const stored: Fields = { ...current };
  const names = [...new Set([...Object.keys(untouched), ...Object.keys(submitted)])];
  return Object.fromEntries(
    names
      .filter((name) => !isSame(untouched[name], submitted[name]))
      .map((name) => [name, withEdits(stored[name], untouched[name], submitted[name])]),
  );
}

function withEdits(current: unknown, untouched: unknown, submitted: unknown): unknown {
  if (isFields(current) && isFields(untouched) && isFields(submitted)) {
    const merged = Object.entries({ ...current, ...editedSettings(current, untouched, submitted) });
    return Object.fromEntries(merged.filter(([, value]) => value !== undefined));
  }
  if (!Array.isArray(current) || !Array.isArray(untouched) || !Array.isArray(submitted)) return submitted;
  // An app is known by its URL, since its position changes when another is removed.
  return submitted.map((entry: unknown) => {
    const index = isFields(entry) ? untouched.findIndex((app: Fields) => app.url === entry.url) : -1;
    return index < 0 ? entry : withEdits(current[index], untouched[index], entry);
  });
}
