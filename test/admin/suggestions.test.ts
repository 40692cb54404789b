import { expect, test } from "vitest";
import { suggestionsFor } from "../../src/admin/setup/suggestions.tsx";
import { TRANSIENT } from "../../src/protocol/saml/values.ts";
import { CONSOLE, operator, press, unescaped } from "../support/console.ts";
import { adminToken, inConsole, inPortal } from "../support/customers.ts";
import { api, createTenant, idp } from "../support/gateway.ts";
import { PERSISTENT } from "../support/idp.ts";

const EMAIL = { email: "mona@example.com" };
const ROLE = "http://schemas.microsoft.com/ws/2008/06/identity/claims/role";

function changesFor(attributes, settings = {}, nameId = {}) {
  const sent = {
    nameId: { value: "mona", format: PERSISTENT, ...nameId },
    attributes: Object.entries(attributes).map(([name, value]) => ({
      name,
      friendlyName: null,
      values: [value].flat(),
    })),
  };
  return suggestionsFor(sent, settings).map(({ changes }) => changes);
}

test.each([
  ["ops,dev", ","],
  ["ops, dev", ","],
  ["Sales, EMEA;ops", ";"],
  ["ops|dev", "|"],
  ["ops\ndev", "\n"],
  ["CN=ops,DC=example;CN=dev,DC=example", ";"],
  ["CN=ops,OU=Groups,DC=example", null],
  ["cn=Sales\\, EMEA, ou=Groups", null],
  ["CN=ops|dev,DC=example", null],
  ["CN=ops;OU=Groups", null],
  ["2.5.4.3=ops,DC=example", null],
  ["Domain Users", null],
  ["ops,", null],
  ['["ops","dev"]', null],
  [["Sales, EMEA", "ops"], null],
])("the groups %j suggest the separator %j", (groups, groupSeparator) => {
  expect(changesFor({ ...EMAIL, groups })).toEqual(groupSeparator ? [{ groupSeparator }] : []);
});

test("with no email, the person's own addresses are offered, the likeliest first", () => {
  const attributes = {
    upn: "m@corp.example",
    manager: "boss@example.com",
    Work_Mail: "mona@example.com",
    city: "Oslo",
  };
  expect(changesFor(attributes, { nameId: { ignoreCase: true } }, { value: "mona@example.com" })).toEqual([
    { nameId: { ignoreCase: true, isEmail: true } },
    { attributes: { emails: "Work_Mail" } },
    { attributes: { emails: "upn" } },
  ]);
  expect(changesFor({ ...attributes, ...EMAIL })).toEqual([]);
});

test("an attribute is offered as groups only when none were found", () => {
  expect(changesFor({ ...EMAIL, [ROLE]: "ops", "https://group.example/city": "Oslo", teams: [] })).toEqual([
    { attributes: { groups: ROLE } },
  ]);
  expect(changesFor({ ...EMAIL, [ROLE]: "ops", groups: "dev" })).toEqual([]);
  expect(changesFor({ ...EMAIL, [ROLE]: "ops", "http://schemas.microsoft.com/claims/groups.link": "x" })).toEqual([]);
  expect(changesFor({ ...EMAIL, groups: "dev" }, { attributes: { groups: "typo", username: "uid" } })).toEqual([
    { attributes: { groups: "groups", username: "uid" } },
  ]);
});

test("a lasting NameID is not asked for twice", () => {
  expect(changesFor(EMAIL, {}, { format: TRANSIENT })).toEqual([{ nameId: { format: PERSISTENT } }]);
  expect(changesFor(EMAIL, { nameId: { format: PERSISTENT } }, { format: TRANSIENT })).toEqual([]);
});

test("each click puts one setting in the draft, and nothing is live until a person says so", async () => {
  const tenant = await createTenant({ attributes: { full_name: "label" } });
  const admin = await operator();
  const facts = { nameId: "mona@example.com", nameIdFormat: TRANSIENT, attributes: { "<b>Teams": "ops,dev" } };
  const first = await admin.answer(idp, await admin.submit(`${CONSOLE}/${tenant.key}/test`), facts);
  expect(first.text).not.toContain("<b>");

  let page = first;
  const labels = [
    "Use the NameID as the email",
    "Ask for a persistent NameID",
    "Read groups from &quot;&lt;b&gt;Teams&quot;",
    "Split groups at &quot;,&quot;",
  ];
  for (const label of labels) page = await press(admin, page, label);
  expect(page.text).not.toContain("Suggested settings");
  expect((await press(admin, first, labels[0])).code).toBe("conflict");
  expect((await api("GET", tenant.key)).body.nameId).toBeUndefined();

  const atIdp = await press(admin, page, "Test again");
  expect(atIdp.sent.xml).toContain(PERSISTENT);
  const second = await admin.answer(idp, atIdp, { ...facts, nameIdFormat: PERSISTENT });
  expect(unescaped(second.text)).toMatch(/Email.*mona@example.com.*>ops<.*>dev</s);
  await press(admin, second, "Go live");
  expect((await api("GET", tenant.key)).body).toMatchObject({
    nameId: { isEmail: true, format: PERSISTENT },
    attributes: { full_name: "label", groups: "<b>Teams" },
    groupSeparator: ",",
  });
});

test("the portal offers the same, in the link's own draft, and says whether an app admits the person", async () => {
  const tenant = await createTenant({ allow: { groups: ["ops"] } });
  const { browser, here } = await inPortal(tenant);
  const tryIt = async () =>
    browser.answer(idp, await browser.submit(`${here}/test`), { attributes: { groups: "ops;dev" } });
  const first = await tryIt();
  expect(first.text).toContain("Not admitted");
  expect((await press(browser, first, "Split groups at &quot;;&quot;")).url).toContain(`${here}/test/`);
  expect((await (await operator()).open(`${CONSOLE}/${tenant.key}/setup/test`)).text).not.toContain("Not live yet");
  expect((await tryIt()).text).toContain(">Admitted<");
});

test("an admin token, which cannot change these settings, is offered none", async () => {
  const tenant = await createTenant();
  const browser = await inConsole(tenant, (await adminToken(tenant, "idp")).token);
  const atIdp = await browser.submit(`${CONSOLE}/${tenant.key}/test`);
  const { text } = await browser.answer(idp, atIdp, { attributes: { groups: "ops;dev" } });
  expect([text.includes("worked"), text.includes("Suggested")]).toEqual([true, false]);
});
