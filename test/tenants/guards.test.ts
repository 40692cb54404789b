/** Settings that look as if they guarded something, and do not, are refused. "everyone" says that no guard is meant. */
import { evictDurableObject } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { CONSOLE, fieldsOf, goLive, operator, press, saveOn, unescaped } from "../support/console.ts";
import { api, createTenant, idp, newBrowser, ORIGIN, unique } from "../support/gateway.ts";
import { inStorage, tenantObject } from "../support/objects.ts";
import { clientSettings, createProvider, newVisitor } from "../support/oidc.ts";
import { read } from "../support/tenants.ts";

const STAFF = { groups: ["staff"] };
const RULES = ["/admin", "/billing"].map((path) => ({ paths: [path], allow: STAFF }));

const newApp = (allow) => ({ url: `https://${unique()}.example.net`, origin: ORIGIN, allow });
const withClient = (allow) => ({ oidc: { clients: [clientSettings("wiki", { allow })] } });
const problemOn = ({ text }) => unescaped(/role="alert".*?<\/div>/s.exec(text)?.[0] ?? "");

describe.each([
  ["a save", "PUT", ""],
  ["a preview", "POST", "/preview"],
])("%s", (_name, method, path) => {
  const valid = () => ({ origin: ORIGIN, allow: STAFF, pathRules: RULES, apps: [newApp(STAFF)], ...withClient(STAFF) });

  async function errorsFor(change) {
    const tenant = await createTenant(valid());
    const before = await read(tenant);
    const { status, body } = await api(method, tenant.key + path, { ...before, ...change });
    expect([status, body.code]).toEqual([400, "invalid_request"]);
    expect((await read(tenant)).status.revision).toBe(before.status.revision);
    return body.errors;
  }

  test.each([
    ["rules with no origin", { origin: undefined }, "pathRules", /no origin of its own.*guard nothing/],
    ["an app with no allow", { apps: [newApp(STAFF), newApp()] }, "apps[1].allow", /cover the app https:.*"everyone"/],
    ["a client with no allow", withClient(), "oidc.clients[0].allow", /cover the client wiki.*"everyone"/],
    ["an app with no allow beside an empty one", { allow: {}, apps: [newApp()] }, "apps[0].allow", /cover the app/],
  ])("refuses %s, with the cause", async (_what, change, field, cause) => {
    expect(await errorsFor(change)).toEqual([{ field, message: expect.stringMatching(cause) }]);
  });

  test.each([
    ["allow.emailDomains[1]", { allow: { emailDomains: ["example.com", "@example.com"] } }, /bare domain/],
    ["apps[0].allow.group", { apps: [newApp({ group: ["staff"] })] }, /not a known field/],
    ["apps[0].allow.groups", { apps: [newApp({ groups: "staff" })] }, /array|list/],
    ["oidc.clients[0].allow.groups[0]", withClient({ groups: [1] }), /string|text/],
    ["apps[0].allow", { apps: [newApp("Everyone")] }, /Must be "everyone", or an object/],
    ["pathRules[0].allow", { pathRules: [{ paths: ["/admin"], allow: "everyone" }] }, /object/],
  ])("names %s when the fault is there", async (field, change, cause) => {
    expect(await errorsFor(change)).toEqual([{ field, message: expect.stringMatching(cause) }]);
  });
});

describe('"everyone"', () => {
  test("admits to an app someone whom the tenant's allow keeps out, but only once signed in", async () => {
    const app = newApp("everyone");
    const tenant = await createTenant({ allow: STAFF, apps: [{ ...app, pathRules: RULES }] });
    const browser = await tenant.signedIn({}, app.url);
    expect({
      app: await browser.status(app.url),
      ruled: await browser.status(`${app.url}/admin`),
      own: await browser.status(tenant.url),
      stranger: await newBrowser().status(app.url),
      warnings: (await read(tenant)).warnings,
    }).toEqual({ app: 200, ruled: 403, own: 403, stranger: 401, warnings: [] });
  });

  test("admits them to a client, and not to the next one", async () => {
    const { wiki, chat } = await createProvider({ allow: STAFF, wiki: { allow: "everyone" }, chat: { allow: STAFF } });
    const { browser, claims } = await wiki.signIn({}, newVisitor(), {});
    expect(claims.aud).toBe("wiki");
    expect((await browser.open(chat.url())).code).toBe("forbidden");
  });

  test("as the tenant's own allow admits all, and asks nothing of its apps", async () => {
    const tenant = await createTenant({ allow: "everyone", apps: [newApp()], ...withClient() });
    expect((await newBrowser().signIn(tenant.url, idp)).status).toBe(200);
  });
});

describe("in the console", () => {
  /** What the review says of an app's or a client's fields: each label, what is live, and what is drafted. */
  async function review(browser, { key }) {
    const { text } = await browser.open(`${CONSOLE}/${key}/draft`);
    const rows = text.match(/<tr.*?<\/tr>/gs).map((row) => [...row.matchAll(/>([^<]+)</g)].map(([, cell]) => cell));
    return rows.flatMap((cells) => cells.join(" | ").split(" › ")[1] ?? []);
  }

  describe.each([
    [
      "an app",
      (allow) => ({ apps: [newApp(allow)] }),
      ({ apps: [app] }) => [`apps/${new URL(app.url).hostname}`, app.allow],
      ["new-app", () => ({ url: newApp().url, origin: ORIGIN }), "Add the app"],
    ],
    [
      "a client",
      withClient,
      ({ oidc }) => ["clients/wiki", oidc.clients[0].allow],
      ["new-client", () => ({ id: "wiki", redirectUris: "https://wiki.client.example/callback" }), "Add the client"],
    ],
  ])("%s", (_name, having, find, [addPage, typedFor, addButton]) => {
    test("cannot be added until it says whom it admits", async () => {
      const [tenant, browser] = [await createTenant({ allow: STAFF }), await operator()];
      const refused = await saveOn(browser, tenant, addPage, typedFor(), addButton);
      expect([refused.status, refused.text.includes("Not live yet")]).toEqual([400, false]);
      expect(problemOn(refused)).toContain("Admit only some people: The tenant's allow does not cover the");
      await press(browser, refused, addButton, { allowEveryone: "on" });
      await goLive(browser, tenant);
      expect(find(await read(tenant))[1]).toBe("everyone");
    });

    test("goes from lists to everyone and back, and the review says so in the form's words", async () => {
      const [tenant, browser] = [await createTenant({ allow: STAFF, ...having(STAFF) }), await operator()];
      const [path] = find(await read(tenant));
      const change = async (typed) => {
        await saveOn(browser, tenant, path, typed);
        const said = await review(browser, tenant);
        await goLive(browser, tenant);
        const { allow, allowEveryone } = fieldsOf(await browser.open(`${CONSOLE}/${tenant.key}/${path}`));
        return { said, boxes: [allow, allowEveryone], saved: find(await read(tenant))[1] };
      };
      expect((await saveOn(browser, tenant, path, { allow: "" })).status).toBe(400);
      expect(await change({ allow: "", allowEveryone: "on" })).toEqual({
        said: ["Admit only some people | On | Off", "Admit everyone who signs in | Off | On"],
        boxes: ["", "on"],
        saved: "everyone",
      });
      expect((await saveOn(browser, tenant, path)).text).not.toContain("Not live yet");
      // The box for everyone is still ticked, and the lists hold.
      expect(await change({ "allow.groups": "admins" })).toEqual({
        said: [
          "Admit only some people | Off | On",
          "Groups | Empty | admins",
          "Admit everyone who signs in | On | Off",
        ],
        boxes: ["on", ""],
        saved: { groups: ["admins"] },
      });
    });

    test("must say whom it admits before the tenant's own address can admit fewer", async () => {
      const [tenant, browser] = [await createTenant(having()), await operator()];
      const narrow = () => saveOn(browser, tenant, "apps/@own", { "allow.groups": "staff" });
      const refused = await narrow();
      expect([refused.status, problemOn(refused)]).toEqual([400, expect.stringContaining("allow does not cover the")]);
      await saveOn(browser, tenant, find(await read(tenant))[0], { allowEveryone: "on" });
      expect(await review(browser, tenant)).toEqual(["Admit everyone who signs in | Off | On"]);
      expect((await narrow()).status).toBe(200);
    });
  });

  test("the tenant's own address cannot lose its origin while it has rules, nor gain a rule without one", async () => {
    const browser = await operator();
    const [ruled, bare] = [await createTenant({ pathRules: RULES }), await createTenant({ origin: undefined })];
    for (const page of [
      await saveOn(browser, ruled, "apps/@own", { place: "none" }),
      await saveOn(browser, bare, "apps/@own/rules/new", { paths: "/admin", "allow.groups": "staff" }, "Add the rule"),
    ]) {
      expect([page.status, problemOn(page)]).toEqual([400, expect.stringContaining("these rules would guard nothing")]);
      expect(page.text).not.toContain("Not live yet");
    }
  });

  test("stored rules that guard nothing earn a warning, and can be removed one by one", async () => {
    const [tenant, browser] = [await createTenant({ pathRules: RULES }), await operator()];
    const object = tenantObject(tenant);
    await inStorage(object, ({ kv }) => {
      const { settings, ...record } = kv.get("record");
      const { origin, ...others } = settings;
      kv.put("record", { ...record, settings: others });
    });
    await evictDurableObject(object);
    expect((await read(tenant)).warnings).toMatchObject([
      { code: "setting_stale", message: expect.stringContaining("guard nothing") },
    ]);
    for (const _rule of RULES) {
      const { text } = await browser.open(`${CONSOLE}/${tenant.key}/apps/@own/rules`);
      const [path] = /apps\/@own\/rules\/[0-9a-f]{16}/.exec(text);
      expect((await saveOn(browser, tenant, path, {}, "Remove this rule")).status).toBe(200);
    }
    await goLive(browser, tenant);
    const { pathRules, warnings } = await read(tenant);
    expect([pathRules, warnings]).toEqual([undefined, []]);
  });
});
