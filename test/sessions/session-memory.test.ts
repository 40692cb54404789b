import { expect, test } from "vitest";
import { findSession } from "../../src/state/sessions/lookup.ts";

const idpTenant = { revokedThrough: 0, settings: { sessionCacheSeconds: 300 } };
const person = { profile: { groups: ["x".repeat(1000)] } };

test("an isolate remembers the latest session checks, and forgets the oldest within a few megabytes", async () => {
  const asked = [];
  const check = async (id) => {
    asked.push(id);
    return { session: { id, serial: 1, expiresAt: Date.now() + 60_000 }, person };
  };
  const env = { MEMBER: { getByName: () => ({ check }) } };
  const find = (number) => findSession(env, idpTenant, { object: "member", id: `session ${number}` });
  for (let number = 0; number < 3000; number++) await find(number);

  asked.length = 0;
  await find(2000);
  await find(0);
  expect(asked).toEqual(["session 0"]);
});
