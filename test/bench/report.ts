/** Takes samples, and prints figures as Markdown tables. */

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

/**
 * Has the `contenders`, which are functions, take turns, so that a change in the machine's load falls on all of them.
 * Returns the results of each.
 */
export async function inTurns(rounds, contenders) {
  const results = contenders.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, turn] of contenders.entries()) results[index].push(await turn());
  }
  return results;
}
