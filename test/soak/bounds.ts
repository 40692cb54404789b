/** A figure out of bounds fails the soak, but only once the whole report has been printed. */
import { figure } from "../bench/report.ts";

function demand(holds, complaint) {
  if (holds) return;
  console.error(`\nFailed: ${complaint}.`);
  process.exitCode = 1;
}

export function atLeast(name, value, limit) {
  demand(value >= limit, `"${name}" is ${figure(value)}, and must be at least ${limit}`);
}

export function atMost(name, value, limit) {
  demand(value <= limit, `"${name}" is ${figure(value)}, and may be at most ${limit}`);
}
