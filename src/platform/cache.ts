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
