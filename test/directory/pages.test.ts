/** What a member's page says of who they are, and what it lets an operator do about it. */
import { expect, test } from "vitest";
import { CONSOLE, operator, press } from "../support/console.ts";
import { company, entra, MEMBER_ID, named, second } from "./company.ts";

const RELEASE = "Release the name";
const browser = await operator();
const pageOf = ({ key }, path) => browser.open(`${CONSOLE}/${key}/members${path}`);

test("it says why this is that person", async () => {
  const tenant = await company();
  await tenant.user("okta", { externalId: "00u1" });
  await tenant.user("plain");
  for (const [facts, words] of [
    [entra("entra", "one"), "Each of their sign-ins has an ID"],
    [named("okta"), "Their SCIM user has an ID"],
    [named("plain"), "known by the name that SCIM gives them"],
    [named("google"), "known by their name alone"],
  ]) {
    expect((await pageOf(tenant, `/${await tenant.idOf(facts)}`)).text).toContain(words);
  }
  const id = await tenant.idOf(entra("plain", "two"));
  await tenant.enter(entra("plain", "three"));
  expect((await pageOf(tenant, `/${id}`)).text).toContain("may be someone else&#39;s");
});

test("beside Restore, it offers to release the name", async () => {
  const tenant = await company();
  const id = await tenant.idOf(named("sam"));
  const suspended = await press(browser, await pageOf(tenant, `/${id}`), "Suspend");
  expect(suspended.text).toContain(">Restore</button>");
  expect((await press(browser, suspended, RELEASE)).text).toContain("This member is suspended");
  expect(await tenant.idOf(named("sam"))).toSatisfy((other) => other !== id && other.length === id.length);
});

test("it leads to the member whose suspension binds this one", async () => {
  const tenant = await company();
  const former = await tenant.idOf(named("sam"));
  await tenant.moveTo(second);
  const id = await tenant.idOf(named("sam"));
  await tenant.act(former, "suspend");
  const { text } = await pageOf(tenant, `/${id}`);
  expect(text).toMatch(new RegExp(`of the suspended member <a href="[^"]*${former}"`));
  expect([text.includes(">Restore</button>"), (await tenant.members())[1].suspended]).toEqual([false, true]);
});

test("it offers Restore for a removal only once the IdP cannot lift it", async () => {
  const tenant = await company();
  const [user, id] = [await tenant.user("sam"), await tenant.idOf(named("sam"))];
  await tenant.deactivate(user);
  expect((await pageOf(tenant, `/${id}`)).text).not.toMatch(/>Restore<|Someone else has/);
  await tenant.save({ scim: undefined });
  await press(browser, await pageOf(tenant, `/${id}`), "Restore");
  expect(await tenant.idOf(named("sam"))).toBe(id);
});

test("it restores someone under the name of the new user that the IdP has made for them", async () => {
  const tenant = await company();
  const [user, id] = [await tenant.user("sam"), await tenant.idOf(entra("sam", "one"))];
  await tenant.deactivate(user);
  await tenant.user("lee");
  await press(browser, await pageOf(tenant, `/${id}`), "Restore under this name", { name: " lee " });
  expect(await tenant.idOf(entra("lee", "one"))).toBe(id);
});

test("a deleted member who is still kept out has a page, which the audit log links to", async () => {
  const tenant = await company();
  const [user, id] = [await tenant.user("sam"), await tenant.idOf(named("sam"))];
  await tenant.remove(user);
  expect((await browser.open(`${CONSOLE}/${tenant.key}/audit`)).text).toContain(`/members/${id}"`);
  expect((await press(browser, await pageOf(tenant, `/${id}`), "Restore")).status).toBe(200);
  expect([await tenant.idOf(named("sam")), (await pageOf(tenant, `/${id}`)).status]).toEqual([MEMBER_ID, 404]);
});

test("the list of members can forget their IDs", async () => {
  const tenant = await company();
  const id = await tenant.idOf(entra("sam", "one"));
  await press(browser, await pageOf(tenant, ""), "Forget all IDs");
  expect([await tenant.idOf(entra("sam", "two")), await tenant.events("code=ids_forgotten")]).toMatchObject([id, [{}]]);
});
