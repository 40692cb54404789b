/** An IdP's SCIM client for Node. It waits out a 429, as real ones do. */
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";

const TRIES = 10;

/** The client returns the reply's JSON. A status that is neither a success nor in `also` is an error. */
export function scimClient(send, url, token) {
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/scim+json" };
  return async (method, path, body, also = []) => {
    for (let left = TRIES; ; left--) {
      const response = await send(`${url}/${path}`, { method, headers, body: JSON.stringify(body) });
      const text = await response.text();
      if (response.status !== 429 || left === 0) {
        assert.ok(response.ok || also.includes(response.status), `${method} ${path} gave ${response.status} ${text}`);
        return text ? JSON.parse(text) : null;
      }
      await sleep(1000 * Number(response.headers.get("Retry-After")));
    }
  };
}

export const patchOf = (op, path, value) => ({ Operations: [{ op, path, value }] });
export const asMembers = (ids) => ids.map((value) => ({ value }));
