/** All output passes through here, line by line, so that no text from a file can move the cursor or start a line. */
import { visible } from "../base/diagnosis.ts";

export function print(lines: readonly string[], stream: NodeJS.WritableStream = process.stdout): void {
  stream.write(lines.map((line) => `${visible(line)}\n`).join(""));
}

/** What `visible` writes is also a JSON escape, so a program reads the values unchanged. */
export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2).split("\n"));
}

/** Labelled values in two columns. A row with no value is left out. */
export function rows(indent: number, values: Record<string, string | null | undefined>): string[] {
  const width = Math.max(...Object.keys(values).map((label) => label.length));
  return Object.entries(values).flatMap(([label, value]) =>
    value ? `${" ".repeat(indent)}${label.padEnd(width)}  ${value}` : [],
  );
}

/** Columns under their headings. */
export function table(headings: string[], cells: string[][]): string[] {
  const lines = [headings, ...cells].map((line) => line.map(visible));
  const widths = headings.map((_, column) =>
    lines.reduce((most, line) => Math.max(most, line[column]?.length ?? 0), 0),
  );
  return lines.map((line) =>
    line
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}
