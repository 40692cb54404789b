/** How often the admin API calls the Durable Objects. */
import { expect, onTestFinished, test } from "vitest";
import { api, createTenant, sendWith } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import { intercepted, rebind, registry } from "../support/objects.ts";
import { bearer } from "../support/tokens.ts";

const next = await createIdp();

/** Notes the object of each call, by the Worker or by the Registry. */
async function counting(headers = {}) {
  const called = [];
  const noted = intercepted((_step, call, object) => called.push(object) && call(), ["TENANT", "REGISTRY", "MEMBER"]);
  await rebind(registry(), noted);
  onTestFinished(() => rebind(registry(), {}));
  const send = (url, init) => sendWith(noted)(url, { ...init, headers: { ...init.headers, ...headers } });
  return { called, send };
}

test.each(["ADMIN_TOKEN", "an admin token"])("replacing the IdP with %s takes at most four calls", async (who) => {
  const tenant = await createTenant();
  const { token } = (await tenant.api("POST", "tokens", { kind: "admin", name: "CI", scopes: ["idp"] })).body;
  const { called, send } = await counting(who === "ADMIN_TOKEN" ? {} : bearer(token));

  const { body } = await api("PUT", `${tenant.key}/idp`, next.settings, send);

  expect(body.status.idpCertificates).toMatchObject([{ pem: next.certificate }]);
  expect(called).toContain(tenant.key);
  expect(called.length).toBeLessThanOrEqual(4);
});

test("a list reads an enterprise once, and asks once who shares an origin, however many of its organizations it shows", async () => {
  const enterprise = await createTenant({}, "enterprises");
  const joined = { enterprise: enterprise.slug, idp: undefined };
  const keys = [];
  for (const letter of "abc") keys.push((await createTenant(joined, "orgs", `0${enterprise.slug}${letter}`)).key);
  const { called, send } = await counting();

  const { items } = (await api("GET", "orgs?limit=3", undefined, send)).body;

  expect(items.map(({ status }) => status.signsInThrough)).toEqual(keys.map(() => enterprise.key));
  expect(called.toSorted()).toEqual([enterprise.key, ...keys, "registry", "registry"]);
});
