import { expect, test } from "vitest";
import { METHODS } from "../../src/policy/schema.ts";
import { CONSOLE, goLive, operator, press, saveOn, unescaped } from "../support/console.ts";
import { api, BASE_URL, createTenant, ORIGIN, unique } from "../support/gateway.ts";

const pathRules = [
  { paths: ["/admin"], allow: { groups: ["admins"] } },
  { paths: ["/"], methods: ["POST", "MKCOL"], allow: { groups: ["editors"] } },
  { paths: ["/payroll"], signInWithinSeconds: 900 },
];

async function withWiki(rules = { pathRules }) {
  const wiki = `https://${unique()}.example`;
  const app = { allow: { groups: ["staff"] }, publicPaths: ["/open", "/admin/logo"], ...rules };
  const tenant = await createTenant({ ...app, apps: [{ url: wiki, origin: ORIGIN, ...app }] });
  const browser = await tenant.signedIn({ attributes: { groups: ["staff"], email: "mona@example.com" } }, wiki);
  const { id: memberId } = await tenant.member();
  const check = async (url, more) => (await tenant.api("POST", "access-checks", { memberId, url, ...more })).body;
  return { tenant, wiki, browser, memberId, check, page: `apps/${new URL(wiki).hostname}` };
}

const outline = ({ allowed, reasons }) => [allowed, ...reasons.map(({ check, result }) => `${check} ${result}`)];

test("a check agrees with the gate", async () => {
  const { tenant, wiki, browser, check } = await withWiki();
  const paths = ["/", "/open", "/admin", "/admin/logo", "/%41dmin.json", "/x/..%2Fy", "/payroll", "/administrator"];
  const seen = new Set();
  for (const url of [wiki, tenant.url].flatMap((app) => paths.map((path) => app + path))) {
    for (const method of ["GET", "POST"]) {
      const { allowed } = await check(url, { method });
      expect([method, url, allowed]).toEqual([method, url, (await browser.status(url, { method })) === 200]);
      seen.add(allowed);
    }
  }
  expect(seen.size).toBe(2);
});

test("its reasons give each matching rule, and why one fails", async () => {
  const { tenant, wiki, memberId, check } = await withWiki();
  const refused = await check(`${wiki}/admin`, { method: "mkcol" });
  expect(outline(refused)).toEqual([false, "member pass", "allow pass", "pathRules[0] fail", "pathRules[1] fail"]);
  expect(refused.reasons[2]).toMatchObject({ expected: 'groups "admins"', received: expect.stringContaining("staff") });
  expect(outline(await check(`${wiki}/payroll`))).toEqual([true, "member pass", "allow pass", "pathRules[2] step_up"]);
  await tenant.api("POST", `members/${memberId}/suspend`);
  expect(outline(await check(wiki))).toEqual([false, "member fail", "allow pass"]);
  expect(outline(await check(`${wiki}/open`))).toEqual([true, "publicPaths pass"]);
  expect(await tenant.events("type=refusal")).toEqual([]);
});

test("it refuses a question that is not about this tenant's member and apps", async () => {
  const [{ tenant, wiki, check }, other] = await Promise.all([withWiki(), withWiki()]);
  const urls = [other.wiki, other.tenant.url, BASE_URL, "/admin", `${wiki}/.samlgate/logout`, `${tenant.url}/sso`];
  for (const url of urls) expect([url, (await check(url)).errors?.[0].field]).toEqual([url, "url"]);
  expect((await check(wiki, { method: "FETCH" })).errors[0].field).toBe("method");
  expect((await check(wiki, { memberId: other.memberId })).code).toBe("not_found");
});

test("a rule may name only methods that the runtime knows", () => {
  expect(METHODS.map((method) => new Request(BASE_URL, { method }).method)).toEqual(METHODS);
});

test("an organization's check takes its enterprise's members", async () => {
  const enterprise = await createTenant({ subdomain: true });
  const organization = await createTenant({ idp: undefined, enterprise: enterprise.slug, pathRules });
  await enterprise.signedIn({ attributes: { groups: ["admins"] } });
  const question = { memberId: (await enterprise.member()).id, url: `${organization.url}/admin` };
  expect(outline((await organization.api("POST", "access-checks", question)).body).at(-1)).toBe("pathRules[0] pass");
});

test("in the console a rule is added, checked in the draft, put live, changed and removed", async () => {
  const { tenant, wiki, browser, check, page } = await withWiki({});
  const admin = await operator();
  const saved = async () => (await api("GET", tenant.key)).body.apps[0].pathRules;
  const typed = { paths: "/admin/*", methods: "get, post", "allow.groups": "admins", signInWithinSeconds: "900" };
  const mistaken = await saveOn(admin, tenant, `${page}/rules/new`, typed, "Add the rule");
  expect([mistaken.status, mistaken.text.includes("Paths, line 1: Must be whole")]).toEqual([400, true]);
  await press(admin, mistaken, "Add the rule", { paths: "/admin\n/ops" });

  const url = `${wiki}/admin`;
  expect([(await check(url)).allowed, (await check(url, { draft: true })).allowed]).toEqual([true, false]);
  const ask = (member) => admin.open(`${CONSOLE}/${tenant.key}/access-check?${new URLSearchParams({ member, url })}`);
  expect(unescaped((await ask("MONA@example.com")).text)).toMatch(
    /What is live: they get in.*With your draft: they are refused.*pathRules\[0\], for GET, POST on "\/admin"/s,
  );
  expect((await ask("nobody")).text).toContain("Names nobody");

  await goLive(admin, tenant);
  const rule = { paths: ["/admin", "/ops"], methods: ["GET", "POST"], allow: { groups: ["admins"] } };
  expect([await saved(), await browser.status(url)]).toEqual([[{ ...rule, signInWithinSeconds: 900 }], 403]);

  const openRule = async () => {
    const list = await admin.open(`${CONSOLE}/${tenant.key}/${page}/rules`);
    return admin.open(CONSOLE + /href="([^"]*\/rules\/[0-9a-f]{16})"/.exec(list.text)[1]);
  };
  const before = await openRule();
  await press(admin, before, "Save", { signInWithinSeconds: "", "authnContext.accept": "urn:mfa" });
  const review = await admin.open(`${CONSOLE}/${tenant.key}/draft`);
  expect(review.text.replace(/<[^>]+>/g, " ")).toMatch(/Rule 1 › Signed in within, in seconds\s+900\s+Empty/);
  // A form that was opened earlier cannot act on what is now in its place.
  expect((await press(admin, before, "Remove this rule")).status).toBe(404);
  await goLive(admin, tenant);
  expect(await saved()).toEqual([{ ...rule, authnContext: { accept: ["urn:mfa"] } }]);
  await press(admin, await openRule(), "Remove this rule");
  await goLive(admin, tenant);
  expect(await saved()).toBeUndefined();
});

test("an app's page saves headers and keeps its rules, and a missing secret is a warning", async () => {
  const { tenant, page } = await withWiki();
  const admin = await operator();
  for (const originHeaders of ["Remote-User", "A: sub\nA: email", "A: username", "Host: sub"]) {
    expect((await saveOn(admin, tenant, page, { originHeaders })).status).toBe(400);
  }
  await saveOn(admin, tenant, page, { originHeaders: "Remote-User: sub\r\nX-Origin-Key:ORIGIN_WIKI" });
  await goLive(admin, tenant);
  const { apps, warnings } = (await api("GET", tenant.key)).body;
  const originHeaders = { "Remote-User": { claim: "sub" }, "X-Origin-Key": { secret: "ORIGIN_WIKI" } };
  expect(apps[0]).toMatchObject({ pathRules, originHeaders });
  expect(warnings.map(({ code }) => code)).toContain("origin_secret_missing");
});
