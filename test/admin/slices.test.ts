import { beforeAll, expect, test, vi } from "vitest";
import { api, createTenant, idp, ORIGIN, send } from "../support/gateway.ts";
import { inStorage, tenantObject } from "../support/objects.ts";
import { scimClient } from "../support/scim.ts";

const MEMBERS = 5200;
const SETTINGS = {
  idp: idp.settings,
  origin: ORIGIN,
  scim: {},
  allow: { groups: ["staff"], emails: ["m3@example.com"] },
};

let tenant;
let scim;

/** The IdP asserts that all are staff. It has provisioned all but every thousandth, and put the even ones in its group. */
beforeAll(async () => {
  tenant = await createTenant(SETTINGS);
  const { token } = (await tenant.api("POST", "tokens", { kind: "scim", name: "IdP" })).body;
  scim = scimClient(send, (await api("GET", tenant.key)).body.serviceProvider.scimUrl, token);
  await scim("POST", "Groups", { displayName: "staff" });
  await inStorage(tenantObject(tenant), ({ sql }) => {
    const numbers = `WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < ${MEMBERS})`;
    for (const statement of [
      `INSERT INTO members (number, id, issuer, name_id, created_at, last_sign_in_at, profile)
       SELECT n, 'm' || n, '${idp.entityId}', 'm' || n, 1, 1, json_object('emails', json_array('m' || n || '@example.com')) FROM numbers`,
      "INSERT INTO emails SELECT 'm' || n || '@example.com', n FROM numbers",
      "INSERT INTO asserted_groups SELECT n, 'staff', 0 FROM numbers",
      `INSERT INTO scim_users (number, id, issuer, member, active, folded_name, created_at, modified_at, attributes)
       SELECT n, 'u' || n, '${idp.entityId}', n, TRUE, 'm' || n, 1, 1, json_object('userName', 'm' || n || '${"😀".repeat(100)}') FROM numbers WHERE n % 1000`,
      "INSERT INTO scim_memberships (in_group, user) SELECT 1, n FROM numbers WHERE n % 1000 AND n % 2 = 0",
      `INSERT INTO events (id, type, number, body, actor_type, actor_id)
       SELECT ${Date.now() - 60_000}000 + n * 2, 'sign_in', n, json_object('message', n), 'member', 'a' || (n % 2001) FROM numbers`,
    ]) {
      sql.exec(`${numbers} ${statement}`);
    }
  });
});

const preview = async (changes) =>
  (await tenant.api("POST", "preview", { ...SETTINGS, ...changes })).body.notices.flatMap(
    ({ code, message }) => /^[\d,]+/.exec(message)?.map((count) => `${code} ${count}`) ?? [],
  );
const items = async (path, field) => (await tenant.api("GET", path)).body.items.map((item) => item[field]);
const users = Array.from({ length: MEMBERS + 1 }, (_, id) => ({ id, emails: [`m${id}@example.com`] }));

test.each([
  [
    "a preview of groupsFrom",
    () => preview({ scim: { groupsFrom: "scim" } }),
    ["access_lost 2,604", "groups_lost 2,605"],
  ],
  [
    "the same with a long list of groups",
    () => preview({ scim: { groupsFrom: "scim" }, allow: { groups: [...Array(60).keys(), "staff"].map(String) } }),
    ["access_lost 2,605", "groups_lost 2,605"],
  ],
  ["a preview of requireProvisioning", () => preview({ scim: { requireProvisioning: true } }), ["access_lost 5"]],
  [
    "a preview of another IdP",
    () => preview({ idp: { ...idp.settings, entityId: "urn:other" } }),
    ["accounts_lost 5,200"],
  ],
  [
    "a filtered list of members",
    () => items("members?provisioned=false", "id"),
    [1, 2, 3, 4, 5].map((n) => `m${n}000`),
  ],
  ["SCIM's status", async () => (await tenant.api("GET", "scim")).body.unprovisionedMembers, 5],
  ["an audit query", () => items("audit?type=sign_in&actorId=a1197", "message"), [5199, 3198, 1197]],
  ["reconciling", async () => (await tenant.api("POST", "licenses/reconcile", { users })).body.unmatched, [0]],
  [
    "a SCIM filter",
    async () => {
      const [{ id, members }] = (await scim("GET", "Groups")).Resources;
      const found = await scim("GET", `Users?count=1&filter=groups.value eq "${id}" and userName sw "m5"`);
      return [
        new Set(members.map(({ value }) => value)).size,
        members.length,
        found.totalResults,
        members.every(({ display }) => /^m\d+(😀){100}$/u.test(display)),
      ];
    },
    [2595, 2595, 155, true],
  ],
])("%s pauses, and misses nobody", async (_name, ask, expected) => {
  const pauses = vi.spyOn(scheduler, "wait");
  expect(await ask()).toEqual(expected);
  expect(pauses).toHaveBeenCalled();
});
