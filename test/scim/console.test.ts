import { expect, test } from "vitest";
import { CONSOLE, operator, press } from "../support/console.ts";
import { api } from "../support/gateway.ts";
import { scimTenant } from "./client.ts";

test("an operator turns SCIM on, makes a token under the IdP's names, and sees the sync", async () => {
  const [tenant, browser] = [await scimTenant(), await operator()];
  await tenant.save({ scim: undefined });
  await tenant.signedIn({ nameId: "stranger" });
  const open = (path) => browser.open(`${CONSOLE}/${tenant.key}/${path}`);
  expect((await press(browser, await open("scim"), "Turn SCIM on")).text).toContain(tenant.scimUrl);
  const made = await press(browser, await open("scim?idp=entra"), "Make a token");
  tenant.token = { token: /Secret Token<.*?(sgc_\w+)/s.exec(made.text)[1] };

  const group = await tenant.group("<b>Staff", [await tenant.user("<i>mona", { active: false })]);
  await tenant.user("<i>lisa");
  await tenant.scim("POST", "Users", { userName: "<I>lisa" }, 409);
  const { text } = await open("scim");
  expect(text).toMatch(/POST \/Users.*&lt;I&gt;lisa.*Fix:/s);
  expect(text).not.toContain(tenant.token.token);
  expect((await open("scim/groups")).text).toContain("&lt;b&gt;Staff");
  const [stranger, member] = await tenant.members();
  expect((await open(`scim/groups/${group.id}`)).text).toMatch(
    new RegExp(`${member.id}">&lt;i&gt;mona.*Deactivated`, "s"),
  );
  expect((await open(`members/${member.id}`)).text).toContain("Provisioned as <code>&lt;i&gt;mona");
  expect((await open(`members/${stranger.id}`)).text).toContain("No SCIM user matches this member");
  const unmatched = (await open("members?provisioned=false")).text;
  expect([unmatched.includes(stranger.id), unmatched.includes(member.id)]).toEqual([true, false]);
});

test("the page proposes the settings that suit the chosen IdP, and says when people go unmatched", async () => {
  const [tenant, browser] = [await scimTenant({ scim: { groupsFrom: "scim" } }), await operator()];
  await tenant.user("mona", { externalId: "4f2a" });
  await tenant.signedIn({ nameId: "4f2a" });
  const open = (idp) => browser.open(`${CONSOLE}/${tenant.key}/scim?idp=${idp}`);
  expect((await open("entra")).text).toSatisfy(
    (text) => text.includes("scim.nameIdMatches") && !text.includes("Use these"),
  );
  const saved = await press(browser, await open("authentik"), "Use these settings");
  expect([saved.text.includes("Use these"), (await api("GET", tenant.key)).body.scim]).toMatchObject([
    false,
    { groupsFrom: "scim", nameIdMatches: "externalId", externalIdIsStable: true },
  ]);
});

test("an operator merges two members on the page of one", async () => {
  const [tenant, browser] = [await scimTenant(), await operator()];
  for (const nameId of ["mona", "lisa"]) await tenant.signedIn({ nameId });
  const [kept, merged] = await tenant.members();
  const page = await browser.open(`${CONSOLE}/${tenant.key}/members/${merged.id}`);
  expect((await press(browser, page, "Merge", { into: "nobody" })).status).toBe(404);
  expect((await press(browser, page, "Merge", { into: ` ${kept.id} ` })).url).toContain(kept.id);
  expect(await tenant.members()).toMatchObject([{ id: kept.id }]);
});

test("a setting that would put members out says how many first, and a stale form saves nothing", async () => {
  const [tenant, browser] = [await scimTenant(), await operator()];
  await tenant.signedIn();
  const live = async () => (await api("GET", tenant.key)).body.scim;
  const page = await browser.open(`${CONSOLE}/${tenant.key}/scim`);
  const warning = await press(browser, page, "Save", { requireProvisioning: "on" });
  expect([warning.text.includes("1 member will lose access"), (await live()).requireProvisioning]).toEqual([
    true,
    false,
  ]);
  await press(browser, warning, "Go live anyway");
  expect((await press(browser, page, "Turn SCIM off")).status).toBe(412);
  expect((await live()).requireProvisioning).toBe(true);
});

test("a change of another setting does not make the form stale, and stays", async () => {
  const [tenant, browser] = [await scimTenant(), await operator()];
  const page = await browser.open(`${CONSOLE}/${tenant.key}/scim`);
  await tenant.save({ name: "Meanwhile" });
  expect((await press(browser, page, "Save", { requireProvisioning: "on" })).status).toBe(200);
  expect((await api("GET", tenant.key)).body).toMatchObject({ name: "Meanwhile", scim: { requireProvisioning: true } });
});
