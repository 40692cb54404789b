import { describe, expect, test } from "vitest";
import { createTenant, idp, newBrowser, referenceOn, send } from "../support/gateway.ts";

describe("allow", () => {
  const allow = { groups: ["Staff"], emails: ["Guest@partner.example"], emailDomains: ["Work.example"] };
  test("admits on any whole match, and on nothing like one", async () => {
    const tenant = await createTenant({ allow });
    for (const [status, attributes] of [
      [200, { groups: ["x", "Staff"] }],
      [200, { emails: ["x@y.example", "guest@PARTNER.example"] }],
      [200, { emails: "mona@work.EXAMPLE" }],
      [403, {}],
      [403, { groups: ["staff", "Staff2", "x,Staff"] }],
      [
        403,
        { emails: ["mona@sub.work.example", "mona@notwork.example", "mona@work.example.evil.example", "work.example"] },
      ],
      [403, { emails: ["mona@work.example@evil.example", "x@evil.example@work.example", "mona@wor\u212A.example"] }],
    ]) {
      expect([attributes, (await newBrowser().arrive(tenant.url, idp, { attributes })).status]).toEqual([
        attributes,
        status,
      ]);
    }
  });

  test("that is empty admits nobody, and a change applies to sessions that exist", async () => {
    const tenant = await createTenant();
    const browser = await tenant.signedIn();
    await tenant.save({ allow: {} });
    expect(await browser.status(tenant.url)).toBe(403);
  });

  test("denies group rules when Entra ID sent a link, and tells the operator why, once", async () => {
    const tenant = await createTenant({ allow });
    const browser = newBrowser();
    const page = await browser.arrive(tenant.url, idp, {
      attributes: { "http://schemas.microsoft.com/claims/groups.link": "https://graph.example" },
    });
    expect(referenceOn(await browser.open(tenant.url))).toBe(referenceOn(page));
    expect(await tenant.events("code=forbidden")).toMatchObject([
      { reference: referenceOn(page), nameId: "mona", fix: expect.stringContaining("150 groups") },
    ]);
  });
});

describe("publicPaths", () => {
  const TRICKS = [
    "/../admin",
    "/%2e%2e/admin",
    "/.%2E/admin",
    "/..%2fadmin",
    "/..%5cadmin",
    "/..\\admin",
    "/..;/admin",
    "/..;x=y/admin",
    "/%2e%2e;/admin",
    "/..%3b/admin",
    "/%252e%252e/admin",
    "/%25252e%25252e%25252fadmin",
    "/..%20/admin",
    "/..%00/admin",
    "/%c0%ae%c0%ae/admin",
    "/%u002e%u002e/admin",
    "/%ef%bc%8e%ef%bc%8e/admin",
  ];

  test.each([false, true])("match whole segments, and no trick widens them (subdomain: %s)", async (subdomain) => {
    const tenant = await createTenant({ subdomain, publicPaths: ["/health", "/static/é"] });
    const root = subdomain ? new URL(tenant.url).origin : tenant.url;
    const status = async (path) => [path, (await send(root + path)).status];
    for (const path of ["/health", "/health/", "/health/a.b?c=../d", "/static/é/x%20y", "/admin/../health"])
      expect(await status(path)).toEqual([path, 200]);
    for (const path of [
      "/",
      "/healthz",
      "/health;x",
      "/HEALTH",
      "/static",
      "/x/health",
      "/x?/health",
      "/health%2fx",
      "/health/a%2fb",
    ])
      expect(await status(path)).toEqual([path, 401]);
    for (const trick of TRICKS)
      expect(await status(`/health${trick}`)).toEqual([`/health${trick}`, expect.toBeOneOf([400, 401])]);
  });

  test("on the base host, no trick reaches another tenant's prefix, even signed in", async () => {
    const tenant = await createTenant();
    const browser = await tenant.signedIn();
    for (const trick of TRICKS)
      expect([trick, await browser.status(tenant.url + trick)]).toEqual([trick, expect.toBeOneOf([400, 404])]);
    expect((await browser.open(`${tenant.url}/api/group%2Fproject/a..b/100%25`)).json.url).toContain(
      "/api/group%2Fproject/a..b/100%25",
    );
  });

  test.each(["orgs", "enterprises"])(
    "an entry that is the first segment of /%s/SLUG opens only that page",
    async (kind) => {
      const tenant = await createTenant({ publicPaths: [`/${kind}`] }, kind);
      expect([(await send(`${tenant.url}/${kind}`)).status, (await send(`${tenant.url}/secret`)).status]).toEqual([
        200, 401,
      ]);
      expect((await tenant.save({ publicPaths: [`/${tenant.key}`] })).warnings).toMatchObject([{ code: "all_public" }]);
    },
  );

  test("may be given in full on the base host, and name only someone who is admitted", async () => {
    const tenant = await createTenant();
    await tenant.save({ publicPaths: [`/${tenant.key}/open`], allow: { groups: ["staff"] } });
    const [admitted, denied] = [
      await tenant.signedIn({ attributes: { groups: "staff" } }),
      await tenant.signedIn({ nameId: "hubot" }, `${tenant.url}/saml/session`),
    ];
    const headers = { "X-Forwarded-User": "forged" };
    const users = await Promise.all(
      [admitted, denied, newBrowser()].map(
        async (browser) => (await browser.open(`${tenant.url}/open`, { headers })).json.headers["x-forwarded-user"],
      ),
    );
    expect(users).toEqual(["mona", undefined, undefined]);
  });
});
