/** What the soak counts. Each fault is counted beside the number of checks that could have found it. */

export const SESSION_LOST = "Acknowledged sessions lost";
export const SETTINGS_LOST = "Acknowledged settings lost";
export const BACKUP_LOST = "Acknowledged changes missing from a restored backup";
export const SHELF_LOST = "Acknowledged changes missing after an undelete";
export const ACCEPTED_TWICE = "Assertions accepted twice";
export const CODE_USED_TWICE = "Authorization codes that worked twice";
export const REVIVED = "Revoked sessions back to life";
export const READMITTED = "People let in after the IdP removed them";
export const WRONG_IDENTITY = "Requests served as the wrong person or tenant";
export const UNEXPECTED = "Other wrong answers";

const EXAMPLES = 3;

const counts = new Map(
  [
    SESSION_LOST,
    SETTINGS_LOST,
    BACKUP_LOST,
    SHELF_LOST,
    ACCEPTED_TWICE,
    CODE_USED_TWICE,
    REVIVED,
    READMITTED,
    WRONG_IDENTITY,
    UNEXPECTED,
  ].map((name) => [name, { checks: 0, faults: 0 }]),
);

/** Returns `holds`. The first few faults of each kind are printed with their `detail`. */
export function check(name, holds, detail) {
  const count = counts.get(name);
  count.checks++;
  if (!holds && ++count.faults <= EXAMPLES) console.error(`${name}: ${detail}`);
  return holds;
}

export function tally() {
  return [...counts].map(([name, { checks, faults }]) => ({ name, checks, faults }));
}
