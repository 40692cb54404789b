/** Which apps a token can be made for, and for how long it stays theirs. */
import { expect, test } from "vitest";
import { advance, api, createTenant, idp, newBrowser, ORIGIN, send, unique } from "../support/gateway.ts";
import { bearer, confirm, makePersonalToken, ownTokens } from "../support/tokens.ts";

const newApp = () => ({ url: `https://${unique()}.example.com`, origin: ORIGIN });
const opens = async ({ token }, url) => (await send(url, { headers: bearer(token) })).status === 200;
const serviceToken = async (tenant, ...apps) =>
  (await tenant.api("POST", "tokens", { kind: "service", name: "Job", apps })).body;

async function tokenNotice(tenant, changes) {
  const { body } = await tenant.api("POST", "preview", { ...(await api("GET", tenant.key)).body, ...changes });
  return body.notices.find(({ code }) => code === "tokens_revoked")?.message;
}

test("an organization's page, which is under BASE_URL, has no say over the apps of an enterprise on a subdomain", async () => {
  const [wiki, board] = [newApp(), newApp()];
  const enterprise = await createTenant({ tokens: {}, subdomain: true, apps: [wiki] });
  const organization = await createTenant({ idp: undefined, enterprise: enterprise.slug, apps: [board] });
  const browser = newBrowser();
  const kept = await makePersonalToken(browser, enterprise.url, idp, { apps: [wiki.url, board.url] });
  const there = (request) => ownTokens(browser, organization.url, request);
  const make = (...apps) => there({ method: "POST", body: { name: "Script", apps } });

  await confirm(browser, organization.url, idp);
  const page = await browser.open(`${organization.url}/saml/tokens?app=${wiki.url}`);
  const offered = [...page.text.matchAll(/name="apps" value="([^"]+)"/g)].map(([, url]) => url);
  expect(offered).toEqual([organization.url, board.url]);
  for (const url of [wiki.url, enterprise.url]) {
    expect((await make(board.url, url)).body.errors).toEqual([
      { field: "apps[1]", message: expect.stringContaining(`${enterprise.url}/saml/tokens`) },
    ]);
  }
  const { body: made } = await make(board.url);
  expect((await there()).body.items.map(({ id }) => id)).toEqual([made.id]);
  expect((await there({ method: "DELETE", path: `/${kept.id}` })).status).toBe(404);
  expect([await opens(kept, wiki.url), await opens(kept, board.url), await opens(made, board.url)]).toEqual([
    true,
    true,
    true,
  ]);
  expect((await ownTokens(browser, enterprise.url)).body.items).toHaveLength(2);
});

test("an app that is removed and added again takes no earlier token, and the preview says so", async () => {
  const [wiki, board, unused] = [newApp(), newApp(), newApp()];
  const tenant = await createTenant({ tokens: {}, apps: [wiki, board, unused] });
  const [only, both] = [await serviceToken(tenant, wiki.url), await serviceToken(tenant, wiki.url, board.url)];
  const personal = await makePersonalToken(newBrowser(), tenant.url, idp, { apps: [wiki.url, board.url] });
  const openers = (url) => Promise.all([only, both, personal].map((token) => opens(token, url)));
  await tenant.save({ apps: [unused, board, { ...wiki, origin: "https://moved.example.com" }] });
  expect(await openers(wiki.url)).toEqual([true, true, true]);
  expect(await tokenNotice(tenant, { apps: [wiki, board] })).toBeUndefined();
  expect(await tokenNotice(tenant, { apps: [board] })).toContain(`"${wiki.url}" will stop`);

  await tenant.save({ apps: [board] });
  advance(1);
  await tenant.save();
  expect(await openers(wiki.url)).toEqual([false, false, false]);
  expect(await openers(board.url)).toEqual([false, true, true]);
  expect((await tenant.api("GET", "tokens?kind=service")).body.items).toMatchObject([
    { id: both.id, apps: [board.url] },
  ]);
  expect(await opens(await serviceToken(tenant, wiki.url), wiki.url)).toBe(true);
});

test.each([[{ subdomain: true }], [{ origin: undefined }]])(
  "%o ends the tokens for a tenant's own app for good",
  async (change) => {
    const tenant = await createTenant({ tokens: {} }, "enterprises");
    const tokens = [await serviceToken(tenant, tenant.url), await makePersonalToken(newBrowser(), tenant.url, idp)];
    expect(await tokenNotice(tenant, change)).toContain(tenant.url);
    await tenant.save(change);
    await tenant.save();
    for (const token of tokens) expect(await opens(token, tenant.url)).toBe(false);
  },
);

test("an enterprise's personal tokens lose an app that an organization gives up, to whichever tenant it goes", async () => {
  const wiki = newApp();
  const enterprise = await createTenant({ tokens: {} }, "enterprises");
  const settings = { idp: undefined, enterprise: enterprise.slug };
  const organization = await createTenant({ ...settings, apps: [wiki] });
  const token = await makePersonalToken(newBrowser(), enterprise.url, idp, { apps: [wiki.url, organization.url] });
  expect(await tokenNotice(organization, { apps: [] })).toContain(wiki.url);
  await api("DELETE", `${organization.key}?purge=true`);
  await createTenant(settings, "orgs", organization.slug);
  await enterprise.save({ apps: [wiki] });
  expect([await opens(token, wiki.url), await opens(token, organization.url)]).toEqual([false, false]);
});
