import { afterEach, expect, test } from "vitest";
import { byHand, CONSOLE, fieldsOf, operator, press, submitAfresh, unescaped } from "../support/console.ts";
import { api, BASE_URL, idp, newBrowser, ORIGIN, sendWith } from "../support/gateway.ts";

afterEach(async () => {
  for (const { slug } of (await api("GET", "orgs")).body.items) await api("DELETE", `orgs/${slug}?purge=true`);
});

async function create(typed) {
  const admin = await operator();
  return { admin, page: await press(admin, await admin.open(CONSOLE), "Create and continue", typed) };
}

test("an empty deployment leads from one app to its IdP, a test and going live", async () => {
  const { admin } = await create({
    name: "Müller & Söhne",
    place: "inPlace",
    "allow.emailDomains": "example.com",
  });
  // With keepFragments, a page load first gets a page whose link begins the sign-in.
  const start = unescaped(/<a[^>]* href="([^"]+)"/.exec((await newBrowser().open(BASE_URL)).text)[1]);
  expect((await newBrowser().open(start)).code).toBe("no_idp");
  const testPage = await submitAfresh(admin, `${CONSOLE}/orgs/muller-sohne/setup/idp`, byHand(idp));
  const person = { nameId: "mona@example.com" };
  await press(admin, await admin.answer(idp, await press(admin, testPage, "Test sign-in"), person), "Go live");

  const signedIn = await newBrowser().arrive(`${BASE_URL}/orgs/muller-sohne`, idp, person);
  expect([signedIn.url, signedIn.json.url]).toEqual([`${BASE_URL}/`, `${BASE_URL}/`]);
  expect((await newBrowser().signIn(start, idp, { nameId: "eve@other.example" })).status).toBe(403);
  expect((await admin.open(CONSOLE)).text).toContain("<h1>Tenants</h1>");
});

test("the app may be at another URL, and the name in any script", async () => {
  await create({ name: "株式会社", place: "url", origin: ORIGIN, rewriteOriginHeader: "on" });
  expect((await api("GET", "orgs/main")).body.apps).toEqual([
    { url: BASE_URL, origin: ORIGIN, keepFragments: true, rewriteOriginHeader: true },
  ]);
});

test.each([
  [{ place: "url" }, "Must be an https URL"],
  [{ place: "worker", binding: "NONE" }, "no such service binding"],
  [{ place: "url", origin: `${ORIGIN}/path` }, "no path"],
  [{ place: "inPlace", name: "" }, "Must not be empty"],
  [{ place: "inPlace", "allow.emails": "nobody" }, "Must be an email"],
])("%j is refused, and what was typed is kept", async (typed, message) => {
  const { page } = await create({ name: "Acme", ...typed });
  expect([page.status, page.text.includes(message)]).toEqual([400, true]);
  expect(fieldsOf(page)).toMatchObject(typed);
  expect((await api("GET", "orgs")).body.items).toEqual([]);
});

test("workers.dev is not offered an origin in place", async () => {
  const admin = await operator(sendWith({ BASE_URL: "https://samlgate.acme.workers.dev" }));
  const { text } = await admin.open(CONSOLE);
  expect(text.match(/value="\w+"(?= disabled)/g)).toEqual(['value="inPlace"', 'value="self"']);
  expect(fieldsOf({ text }).place).toBe("url");
});
