/**
 * A Durable Object runs one thing at a time, so work that grows with a tenant is done in slices, and sign-ins and token
 * checks get their turn in between. Clocks stand still while code runs, so a slice is a number of rows and not a time.
 */
import type { Tables } from "./storage.ts";

/** Lets every call that is waiting go first. What was read before it may be out of date afterwards. */
export function pause(): Promise<void> {
  return scheduler.wait(1);
}

/** Covers a table's row IDs with ranges for BETWEEN, each of up to `size` rows. A small table takes no pause. */
export async function* slicesOf(
  tables: Tables,
  table: string,
  size: number,
  from = 0,
): AsyncGenerator<[number, number]> {
  const query = `SELECT rowid AS next FROM ${table} WHERE rowid >= ? ORDER BY rowid LIMIT 1 OFFSET ?`;
  for (let first = from; ; await pause()) {
    const next = tables.read<{ next: number }>(query, first, size)[0]?.next;
    yield [first, next === undefined ? Number.MAX_SAFE_INTEGER : next - 1];
    if (next === undefined) return;
    first = next;
  }
}

/** For a loop whose steps differ in size. Tell it how many rows each has read, and it pauses after every `size`. */
export function pacer(size: number): (rows: number) => Promise<void> {
  let read = 0;
  return async (rows) => {
    read += rows;
    if (read < size) return;
    read = 0;
    await pause();
  };
}

/** Runs tasks one at a time. A Durable Object needs this wherever a task awaits anything but its own storage. */
export class Mutex {
  #last: Promise<unknown> = Promise.resolve();

  run<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#last.then(task);
    this.#last = result.catch(() => {});
    return result;
  }
}
