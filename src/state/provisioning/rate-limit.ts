import { SECOND } from "../../base/time.ts";

/** Entra ID asks for 25 requests a second. The rest of what a Tenant object can do is left for sign-ins. */
export const REQUESTS_PER_SECOND = 25;
const BURST = 100;

/** A token bucket. It lives in memory, so it starts full whenever its object does. */
export class RateLimit {
  #tokens = BURST;
  #filledAt = 0;

  take(now: number): boolean {
    const earned = (Math.max(now - this.#filledAt, 0) / SECOND) * REQUESTS_PER_SECOND;
    this.#tokens = Math.min(this.#tokens + earned, BURST);
    this.#filledAt = now;
    if (this.#tokens < 1) return false;
    this.#tokens -= 1;
    return true;
  }
}
