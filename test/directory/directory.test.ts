import { expect, test, vi } from "vitest";
import { createTenant, idp } from "../support/gateway.ts";
import { inStorage, runAlarm, tenantObject } from "../support/objects.ts";
import { company, entra } from "./company.ts";

const MEMBERS = 100_000;

test("at 100,000 members, listing, lookup and sign-in each read only the rows that they need", {
  timeout: 120_000,
}, async () => {
  const tenant = await createTenant({ managedUsers: { shortcode: "octo" } });
  // The alarm that the save has set would otherwise add its own reads to whichever count it fell into.
  await runAlarm(tenant);
  const cursors = [];
  await inStorage(tenantObject(tenant), ({ sql }) => {
    sql.exec(
      `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${MEMBERS})
       INSERT INTO members (number, id, issuer, name_id, handle, handle_source, suspended, created_at, last_sign_in_at, profile)
       SELECT i, 'id' || i, ?, 'name' || i, 'user' || i, 'user' || i, 0, 0, 0,
         json_object('fullName', NULL, 'emails', json_array('user' || i || '@example.com')) FROM n`,
      idp.entityId,
    );
    sql.exec("INSERT INTO emails SELECT handle || '@example.com', number FROM members");
    sql.exec("INSERT INTO identities SELECT id, number, 0, NULL, issuer, name_id, name_id, NULL, 0 FROM members");
    const exec = sql.exec.bind(sql);
    vi.spyOn(sql, "exec").mockImplementation((...query) => {
      const cursor = exec(...query);
      const rows = cursor.toArray();
      cursors.push(cursor.rowsRead);
      return { toArray: () => rows };
    });
  });
  const rowsRead = () => cursors.splice(0).reduce((sum, rows) => sum + rows, 0);

  for (const query of ["email=USER77777@example.com", "username=User77777_OCTO", "nameId=name77777"]) {
    expect((await tenant.api("GET", `members?${query}`)).body.items).toMatchObject([
      { id: "id77777", username: "user77777_octo" },
    ]);
    expect(rowsRead()).toSatisfy((rows) => rows > 0 && rows < 20);
  }
  const page = (await tenant.api("GET", "members?cursor=99850")).body;
  expect([page.items.length, page.items[0].id, page.cursor]).toEqual([100, "id99851", "99950"]);
  expect(rowsRead()).toBeLessThan(120);
  expect((await tenant.api("GET", `members?cursor=${page.cursor}`)).body.cursor).toBe(null);
  rowsRead();

  await tenant.signedIn({ attributes: { emails: "mona@example.com" } });
  await tenant.api("DELETE", "members/id5");
  expect(rowsRead()).toBeLessThan(100);
  const users = [
    { id: 1, emails: ["user9@example.com"] },
    { id: 2, emails: [] },
  ];
  expect((await tenant.api("POST", "licenses/reconcile", { users })).body.uniquePeople).toBe(MEMBERS + 1);
});

test("among 20,000 provisioned members with object IDs and bans, no sign-in, SCIM write or merge reads a whole table", async () => {
  const tenant = await company();
  const reads = [];
  await inStorage(tenantObject(tenant), ({ sql }) => {
    sql.exec(
      `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)
       INSERT INTO members (number, id, issuer, name_id, created_at, last_sign_in_at, profile)
       SELECT i, 'id' || i, ?, 'name' || i, 0, 1, '{"fullName":null,"emails":[]}' FROM n`,
      idp.entityId,
    );
    sql.exec(`INSERT INTO identities SELECT id, number, 0, NULL, issuer, name_id, name_id, NULL, 0 FROM members;
      INSERT INTO stable_ids SELECT number, issuer, 'objectId', id, 0 FROM members;
      INSERT INTO bans SELECT id, issuer, 'suspended', 'gone' || id, 0, 0 FROM members;
      INSERT INTO erased_ids SELECT 'gone' || id, issuer, 'objectId', id, 1 FROM members;
      INSERT INTO scim_users (id, issuer, member, active, folded_name, external_id, created_at, modified_at, attributes)
      SELECT id, issuer, number, 1, name_id, id, 0, 0, json_object('userName', name_id, 'externalId', id, 'active', json('true'))
      FROM members`);
    const exec = sql.exec.bind(sql);
    vi.spyOn(sql, "exec").mockImplementation((...query) => {
      const cursor = exec(...query);
      const rows = cursor.toArray();
      reads.push([cursor.rowsRead, query[0]]);
      return { toArray: () => rows };
    });
  });
  expect(await tenant.idOf(entra("renamed", "id7"))).toBe("id7");
  const id = await tenant.idOf(entra("mona", "new"));
  await tenant.deactivate(await tenant.user("mona", { externalId: "new" }));
  expect([await tenant.act(id, "merge", { into: "id7" }), await tenant.act("id7", "suspend")]).toEqual([204, 204]);
  await tenant.remove({ id: "id7" });
  expect(reads.length).toBeGreaterThan(100);
  expect(reads.filter(([rows]) => rows > 100)).toEqual([]);
});
