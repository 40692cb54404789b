/**
 * A Durable Object runs one thing at a time, so work that grows with a tenant is done in slices, and sign-ins and token
 * checks get their turn in between. Clocks stand still while code runs, so a slice is a number of rows and not a time.
 */

/** Lets every call that is waiting go first. What was read before it may be out of date afterwards. */
export function pause(): Promise<void> {
  return scheduler.wait(1);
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
