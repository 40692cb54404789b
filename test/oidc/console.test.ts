import { expect, test } from "vitest";
import { CONSOLE, goLive, operator, press, saveOn } from "../support/console.ts";
import { api, createTenant } from "../support/gateway.ts";
import { call, createProvider } from "../support/oidc.ts";
import { basic } from "../support/tokens.ts";

const URI = "https://grafana.client.example/login";

test("a client is added, goes live, is given a secret that shows once, and is removed", async () => {
  const [tenant, admin] = [await createTenant(), await operator()];
  const add = (typed) =>
    saveOn(admin, tenant, "new-client", { id: "grafana", name: "<G>", ...typed }, "Add the client");
  expect(await add({})).toMatchObject({ status: 400, text: expect.stringContaining("Needs at least one URI") });
  expect((await add({ redirectUris: "http://grafana.client.example/" })).text).toContain("Must be https");
  const drafted = await add({ redirectUris: URI, "allow.groups": "staff" });
  expect(drafted.text).toContain(`${tenant.url}/oidc`);
  expect([/only in the draft/.test(drafted.text), /Make a secret|<G>/.test(drafted.text)]).toEqual([true, false]);
  await goLive(admin, tenant);
  expect((await api("GET", tenant.key)).body.oidc).toEqual({
    clients: [{ id: "grafana", name: "<G>", redirectUris: [URI], allow: { groups: ["staff"] } }],
  });

  const [secret] = /sgo_\w+/.exec((await saveOn(admin, tenant, "clients/grafana", {}, "Make a secret")).text);
  const errorNow = async () =>
    (await call(`${tenant.url}/oidc/token`, { fields: { grant_type: "none" }, headers: basic(secret, "grafana") })).body
      .error;
  expect(await errorNow()).toBe("unsupported_grant_type");
  const page = await admin.open(drafted.url);
  expect(page.text).not.toContain(secret);
  await press(admin, page, "Revoke");
  expect(await errorNow()).toBe("invalid_client");

  await saveOn(admin, tenant, "clients/grafana", {}, "Remove this client");
  expect((await admin.open(`${CONSOLE}/${tenant.key}/draft`)).text).toContain("Their secrets will be erased");
  await goLive(admin, tenant);
  expect((await api("GET", tenant.key)).body.oidc).toBeUndefined();
});

test("an edit changes its own field alone, and the draft names it", async () => {
  const [provider, admin] = [await createProvider(), await operator()];
  await saveOn(admin, provider, "oidc", { "oidc.emailDomains": "example.com" });
  await saveOn(admin, provider, "clients/chat", { backChannelLogoutUri: URI });
  const { text } = await admin.open(`${CONSOLE}/${provider.key}/draft`);
  expect(text).toMatch(/Verified email domains.*The client chat › Back-channel logout URI/s);
  await goLive(admin, provider);
  const [wiki, chat] = provider.oidc.clients;
  expect((await api("GET", provider.key)).body.oidc).toEqual({
    emailDomains: ["example.com"],
    clients: [wiki, { ...chat, backChannelLogoutUri: URI }],
  });
});
