import { afterAll, expect, test } from "vitest";
import { runCommand } from "../support/command.ts";
import { createIdp } from "../support/idp.ts";
import { send, startServer } from "../support/server.ts";
import { basic } from "../support/tokens.ts";

const [server, idp] = await Promise.all([startServer(), createIdp()]);
afterAll(() => server.stop());
const run = (line) => runCommand(server.base, line.split(" "));
const issuer = `${server.base}/orgs/acme/oidc`;

async function isAccepted(secret) {
  const headers = { ...basic(secret.trim(), "wiki"), "Content-Type": "application/x-www-form-urlencoded" };
  return (await send(`${issuer}/token`, { method: "POST", headers, body: "grant_type=none" })).status !== 401;
}

test("clients are created, given another secret, listed and removed, and the other settings stay", async () => {
  await server.api("PUT", "orgs/acme", { idp: idp.settings, name: "Acme" });
  const create = "clients create orgs/acme wiki --redirect-uri https://wiki.example.com/back --group staff";
  const { stdout, stderr } = await run(create);
  expect([await isAccepted(stdout), stderr.includes(`${issuer}/.well-known/openid-configuration`)]).toEqual([
    true,
    true,
  ]);
  expect(await run(create)).toMatchObject({ status: 1, stderr: expect.stringContaining("Another client has this ID") });
  const second = await run("tokens create orgs/acme --kind client --client wiki --name Next");
  expect(await isAccepted(second.stdout)).toBe(true);
  expect(JSON.parse((await run("clients list orgs/acme --json")).stdout)).toEqual([
    { id: "wiki", redirectUris: ["https://wiki.example.com/back"], allow: { groups: ["staff"] } },
  ]);

  expect((await run("clients remove orgs/acme wiki")).status).toBe(0);
  expect([await isAccepted(stdout), (await run("clients remove orgs/acme wiki")).status]).toEqual([false, 1]);
  expect(await server.api("GET", "orgs/acme")).toMatchObject({ name: "Acme", idp: { entityId: idp.entityId } });
});
