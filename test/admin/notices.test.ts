import { expect, test } from "vitest";
import { byHand, CONSOLE, operator, press, submitAfresh } from "../support/console.ts";
import { api, createTenant, idp } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";

const successor = await createIdp("urn:successor");
const managed = { managedUsers: { shortcode: "octo" } };

async function withMembers(settings) {
  const tenant = await createTenant(settings, "enterprises");
  for (const nameId of ["mona", "hubot"]) await tenant.signedIn({ nameId });
  await tenant.api("POST", `members/${(await tenant.member("hubot")).id}/suspend`);
  return tenant;
}

async function noticesFor(tenant, changes) {
  const before = (await api("GET", tenant.key)).body;
  const { body } = await tenant.api("POST", "preview", { ...before, ...changes });
  expect([body.revision, (await api("GET", tenant.key)).body]).toEqual([before.status.revision, before]);
  return body.notices.map(({ code }) => code);
}

test.each([
  [managed, { name: "Renamed" }, []],
  [managed, { idp: successor.settings }, ["sessions_end", "accounts_lost"]],
  [managed, { idp: successor.settings, inheritAccountsFrom: idp.entityId }, ["sessions_end"]],
  [managed, { idp: undefined }, ["sessions_end", "nobody_signs_in"]],
  [managed, { managedUsers: { shortcode: "cats" } }, ["members_renamed"]],
  [managed, { managedUsers: undefined }, ["members_renamed"]],
  [managed, { subdomain: true }, ["sessions_end", "entity_id_changes", "members_renamed"]],
  [{}, managed, ["usernames_begin"]],
])("a preview says what a change would do to people (%#)", async (settings, changes, codes) => {
  expect(await noticesFor(await withMembers(settings), changes)).toEqual(codes);
});

test("it says that a new IdP revokes the SCIM tokens", async () => {
  const tenant = await createTenant({ scim: {} });
  await tenant.api("POST", "tokens", { kind: "scim", name: "Okta" });
  expect(await noticesFor(tenant, { idp: successor.settings })).toEqual(["sessions_end", "tokens_revoked"]);
});

test("it speaks of organizations that change whose members they have", async () => {
  const [unconnected, connected] = [await createTenant({ idp: undefined }, "enterprises"), await withMembers({})];
  const organization = await createTenant({ enterprise: unconnected.slug });
  expect(await noticesFor(unconnected, { idp: idp.settings })).toEqual(["organizations_displaced"]);
  expect(await noticesFor(organization, { enterprise: connected.slug })).toEqual(["sessions_end", "members_replaced"]);
});

test("the console says so before going live, and its test finds that a username would be taken", async () => {
  const tenant = await withMembers(managed);
  const admin = await operator();
  await submitAfresh(admin, `${CONSOLE}/${tenant.key}/setup/idp`, byHand(successor));
  const page = await admin.open(`${CONSOLE}/${tenant.key}/setup/test`);
  expect(page.text).toMatch(/ends every session.*2 members will lose their account/s);
  const { text } = await admin.answer(successor, await press(admin, page, "Test sign-in"));
  expect(text).toMatch(/was refused.*belongs to the member/s);
  expect(text).not.toContain(">Go live</button>");
});
