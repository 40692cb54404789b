import { expect, test } from "vitest";
import { DAY } from "../../src/base/time.ts";
import { advance } from "../support/gateway.ts";
import { rebind, tenantObject, unreachable } from "../support/objects.ts";
import { createProvider, listening, MONA, newVisitor, receiveLogouts, scimOf, summary } from "../support/oidc.ts";
import { asMembers, patchOf } from "../support/scim.ts";

const STAFF = { groups: ["staff"] };
const withAllow = (allow, settings) =>
  createProvider({ wiki: { ...listening("wiki"), allow }, chat: listening("chat"), scim: {}, ...settings });
const allowing = ({ oidc: { clients } }, allow) => ({ oidc: { clients: [{ ...clients[0], allow }, clients[1]] } });
const FROM_SCIM = { scim: { groupsFrom: "scim" } };

const leave = ({ scim, group }) => scim("PATCH", group, patchOf("remove", "members"));
const signInWith =
  (changes) =>
  ({ provider }) =>
    provider.signedIn({ attributes: { ...MONA.attributes, ...changes } });
const narrowTo =
  (allow) =>
  ({ provider }) =>
    provider.save(allowing(provider, allow));

test.each([
  ["a sign-in without the group", STAFF, {}, signInWith({ groups: ["R&D"] })],
  ["SCIM's removal from an asserted group", STAFF, {}, leave],
  ["SCIM's removal from its own group", STAFF, FROM_SCIM, leave],
  ["deleting the group", STAFF, FROM_SCIM, ({ scim, group }) => scim("DELETE", group)],
  ["renaming it", STAFF, FROM_SCIM, ({ scim, group }) => scim("PATCH", group, patchOf("replace", "displayName", "x"))],
  [
    "a new address from SCIM",
    { emailDomains: ["example.com"] },
    {},
    ({ scim, user }) => scim("PATCH", user, patchOf("replace", "emails", [{ value: "mona@example.org" }])),
  ],
  ["a change of groupsFrom", { groups: ["R&D"] }, {}, ({ provider }) => provider.save(FROM_SCIM)],
  ["a first allow", undefined, {}, narrowTo({ groups: ["night shift"] })],
  ["a shorter allow", { groups: ["staff", "night shift"] }, {}, narrowTo({ groups: ["night shift"] })],
])("%s tells that client once, also after our session has ended", async (_name, allow, settings, change) => {
  const provider = await withAllow(allow, settings);
  const scim = await scimOf(provider);
  const { id } = await scim("POST", "Users", { userName: "mona", emails: [{ value: "mona@example.com" }] });
  const group = await scim("POST", "Groups", { displayName: "staff", members: asMembers([id]) });
  const taken = receiveLogouts(provider);
  const { browser, claims } = await provider.wiki.signIn();
  await provider.chat.signIn({}, browser);
  advance(2 * DAY);
  await change({ provider, scim, user: `Users/${id}`, group: `Groups/${group.id}` });
  expect(summary(await taken())).toEqual([
    ["wiki", claims.sub, undefined],
    ["wiki", claims.sub, claims.sid],
  ]);
  await provider.save({ ...settings, ...allowing(provider, {}) });
  expect(await taken()).toEqual([]);
});

test("only those who are no longer admitted are signed out", async () => {
  const provider = await withAllow({ groups: ["staff", "R&D"], emails: ["hubot@example.com"] });
  const taken = receiveLogouts(provider);
  const hubot = (emails) => ({ nameId: "hubot", attributes: { emails } });
  await provider.wiki.signIn();
  const { sub } = (await provider.wiki.signIn({}, newVisitor(), hubot("hubot@example.com"))).claims;
  await provider.save(allowing(provider, { groups: ["staff"], emails: ["hubot@example.com"] }));
  await signInWith({ groups: ["staff"] })({ provider });
  expect(await taken()).toEqual([]);
  await provider.signedIn(hubot("hubot@example.org"));
  expect((await taken()).map(({ claims }) => claims.sub)).toEqual([sub, sub]);
});

test("no ID token leaves once the group is lost, even if the session has not heard of that", async () => {
  const provider = await withAllow(STAFF);
  const { browser } = await provider.chat.signIn();
  const { code } = await provider.wiki.ask(browser);
  const object = tenantObject(provider);
  const scim = await scimOf(provider);
  const members = asMembers([(await scim("POST", "Users", { userName: "mona" })).id]);
  const { id } = await scim("POST", "Groups", { displayName: "staff", members });
  await rebind(object, unreachable("MEMBER"));
  await scim("PATCH", `Groups/${id}`, patchOf("remove", "members"), [503]);
  const { body } = await provider.wiki.redeem(code);
  await rebind(object, {});
  expect(body).toMatchObject({ error: "invalid_grant", error_description: expect.stringContaining("admits") });
});
