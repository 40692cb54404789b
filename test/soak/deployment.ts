/** The real Worker in workerd, on storage that outlives the process. */

import { startOrigin } from "../bench/origin.ts";
import { gatewayWorkers, startWorkerd } from "../bench/workerd.ts";
import { bundle, scratchFolder } from "../support/bundle.ts";

/** A request that was under way when workerd was killed. It may or may not have taken effect. */
export class Interrupted extends Error {}

export class Deployment {
  storage = scratchFolder();
  workerd = null;
  interrupted = 0;
  #workers;
  #running;
  #life = 0;

  async start() {
    this.#workers = await gatewayWorkers(await bundle(), await startOrigin());
    await this.restart();
  }

  /** Kills workerd wherever it is, and starts another. */
  restart() {
    this.#life++;
    this.#running = (async () => {
      await this.workerd?.kill();
      this.workerd = await startWorkerd(this.#workers, { storage: this.storage, inspect: true });
    })();
    return this.#running;
  }

  /** Waits while workerd is down. A connection that fails for any reason but a kill is an error. */
  send = async (url, init) => {
    const life = this.#life;
    await this.#running;
    try {
      return await this.workerd.sender("gateway")(url, init);
    } catch (error) {
      if (life === this.#life) throw error;
      this.interrupted++;
      throw new Interrupted();
    }
  };
}

/** For work that is safe to repeat: does it again until no kill interrupts it. */
export async function untilAnswered(work) {
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof Interrupted)) throw error;
    }
  }
}
