/** Prints figures as Markdown tables, and keeps count of the targets that were missed. */

export function median(values) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}

/** Three significant digits. */
export function figure(value) {
  return value.toLocaleString("en", { maximumSignificantDigits: Number.isInteger(value) ? 21 : 3 });
}

export function table(title, head, rows) {
  const line = (cells) => `| ${cells.map((cell) => (typeof cell === "number" ? figure(cell) : cell)).join(" | ")} |`;
  console.log(`\n## ${title}\n\n${[head, head.map(() => "---"), ...rows].map(line).join("\n")}`);
}

const targets = [];

export function atLeast(name, value, limit) {
  targets.push([name, `at least ${limit}`, value, value >= limit ? "met" : "MISSED"]);
}

export function atMost(name, value, limit) {
  targets.push([name, `at most ${limit}`, value, value <= limit ? "met" : "MISSED"]);
}

/** Returns whether all were met. */
export function printTargets() {
  if (targets.length > 0) table("Targets", ["Measure", "Target", "Measured", ""], targets);
  return targets.every((row) => row.at(-1) === "met");
}
