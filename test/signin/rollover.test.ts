import { expect, test, vi } from "vitest";
import { MINUTE } from "../../src/base/time.ts";
import { advance, createTenant, idp, newBrowser } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import { METADATA_URL, publish } from "../support/metadata-server.ts";

const [next, forger] = [await createIdp(), await createIdp()];

test("an unknown signer prompts a refresh, at most once in five minutes, and only metadata adds a key", async () => {
  const fetched = vi.fn();
  publish(idp, fetched);
  const tenant = await createTenant({ idp: { metadataUrl: METADATA_URL } });
  const attempt = async (from) => [(await newBrowser().arrive(tenant.url, from)).code, fetched.mock.calls.length];
  expect(await attempt(forger)).toEqual(["bad_signature", 2]);

  publish(next, fetched);
  advance(4 * MINUTE);
  expect(await attempt(next)).toEqual(["bad_signature", 2]);
  advance(MINUTE);
  const together = await Promise.all([next, next, forger].map(attempt));
  expect(together).toEqual([
    [null, 3],
    [null, 3],
    ["bad_signature", 3],
  ]);
  expect(await attempt(idp)).toEqual(["bad_signature", 3]);
  expect((await tenant.events("type=certificate&code=added"))[0].actor.type).toBe("system");
});
