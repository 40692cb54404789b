/**
 * An isolate's memory between requests. Any cache holds settled values only: a promise belongs to the request that made
 * it, and may never settle for another.
 */
import { LRUCache } from "lru-cache";

/** Holds up to `max` entries, and gives none that is `lifetime` old or more. */
export function expiringCache<Value extends {}>(max: number, lifetime: number): LRUCache<string, Value> {
  return new LRUCache({
    max,
    // The library still gives an entry whose age is exactly `ttl`.
    ttl: lifetime - 1,
    // Ages follow the clock that every other expiry does, such as that of a cached JWT.
    perf: { now: () => Date.now() },
    // Otherwise it keeps the time until a timer fires, and workerd drops a request's timers when the request ends.
    ttlResolution: 0,
  });
}

/** Remembers a result for as long as its argument lives, which must be an object that is never changed. */
export function oncePer<Key extends object, Value>(compute: (key: Key) => Value): (key: Key) => Value {
  const results = new WeakMap<Key, Value>();
  return (key) => {
    const known = results.get(key);
    if (known !== undefined) return known;
    const value = compute(key);
    results.set(key, value);
    return value;
  };
}

/** Keeps work going after the response has been sent. */
export type WaitUntil = (work: Promise<unknown>) => void;

/** Asks the object. `before` is its last answer, however old. Null is never remembered. */
type Ask<Value> = (before: Value | undefined) => Promise<Value | null>;

interface Check<Value> {
  value: Value;
  /** When the question left, so that the time which the answer took to arrive counts towards its age. */
  askedAt: number;
  renewing?: boolean;
}

/** In characters of JSON: room for a few thousand people, beside the largest response in one isolate. */
const CAPACITY = 2_000_000;

const everyCache: Pick<Checks<unknown>, "forget">[] = [];

/** Lets this isolate see a change to an object at once. */
export function forgetChecks(object: string): void {
  for (const checks of everyCache) checks.forget(`${object} `);
}

/**
 * What objects have told this isolate about sessions or tokens. No answer is used once it is `lifetime` old. A key begins
 * with the name of the object that answered, and a space.
 */
export class Checks<Value> {
  /** It has no `ttl`, as each tenant sets its own lifetime and may shorten it, and `ask` is given even an old answer. */
  readonly #checks = new LRUCache<string, Check<Value>>({ maxSize: CAPACITY });

  constructor() {
    everyCache.push(this);
  }

  /**
   * With `waitUntil`, the first request in the second half of an answer's lifetime asks again in the background. No
   * request ever waits for another's question: if the new answer is late or never comes, the old one just runs out.
   */
  async get(key: string, lifetime: number, ask: Ask<Value>, waitUntil?: WaitUntil): Promise<Value | null> {
    const now = Date.now();
    const known = this.#checks.get(key);
    if (!known || now - known.askedAt >= lifetime) {
      const value = await ask(known?.value);
      this.set(key, value, now);
      return value;
    }
    if (waitUntil && !known.renewing && now - known.askedAt >= lifetime / 2) {
      known.renewing = true;
      // If the object is still failing when the answer runs out, the request that then asks reports it.
      waitUntil(this.#renew(key, known, ask).catch(() => {}));
    }
    return known.value;
  }

  set(key: string, value: Value | null, askedAt: number): void {
    if (value === null) this.#checks.delete(key);
    else this.#checks.set(key, { value, askedAt }, { size: key.length + JSON.stringify(value).length });
  }

  forget(prefix: string): void {
    for (const key of [...this.#checks.keys()]) if (key.startsWith(prefix)) this.#checks.delete(key);
  }

  async #renew(key: string, known: Check<Value>, ask: Ask<Value>): Promise<void> {
    const askedAt = Date.now();
    const value = await ask(known.value);
    // What was forgotten or replaced meanwhile, as by a sign-out, must not come back.
    if (this.#checks.get(key) === known) this.set(key, value, askedAt);
  }
}
