import { emailHolders, storedRecord } from "../../support/calls.ts";
import * as objects from "./provisioning.ts";

export const { Login, Member, Registry } = objects;
export default objects.default;

const NUMBERS =
  "WITH RECURSIVE numbers (n) AS (SELECT CAST(?1 AS INTEGER) UNION ALL SELECT n + 1 FROM numbers WHERE n < ?2)";
const RANDOM_ID = "lower(hex(randomblob(16)))";

export class Tenant extends objects.Tenant {
  ping() {
    return true;
  }

  /** Group 1 has everyone. Those up to `each` have the even members, and as many again the odd. SCIM misnames group 2. */
  addGroups(each) {
    this.#run(
      `INSERT INTO scim_groups (number, id, issuer, display_name, folded_name, created_at, modified_at)
       SELECT n, 'group-' || n, $issuer, name, name, $now, $now
       FROM (SELECT n, iif(n = 2, 'misnamed', 'team-' || n) AS name FROM numbers)`,
      1,
      2 * each - 1,
    );
    return true;
  }

  /** Each is provisioned, has a live session and a token, has signed in ten times, uses two clients, and has `each` groups from both sources. */
  addMembers(first, last, each) {
    const [name, email] = ["'user-' || n", "'user-' || n || '@example.com'"];
    const places = `json_each('${JSON.stringify([...Array(each).keys()])}')`;
    const group = `iif(value = 0, 1, value + 1 + n % 2 * ${each - 1})`;
    const profile = `json_object('fullName', ${name}, 'emails', json_array(${email}), 'groupsUnknown', json('false'),
      'publicKeys', json_array(), 'gpgKeys', json_array())`;
    for (const statement of [
      `INSERT INTO members (number, id, issuer, name_id, handle, handle_source, created_at, last_sign_in_at, profile)
       SELECT n, ${RANDOM_ID}, $issuer, ${name}, ${name}, ${name}, $now, $now, ${profile} FROM numbers`,
      `INSERT INTO emails (email, member) SELECT ${email}, n FROM numbers`,
      `INSERT INTO identities (object, member, sessions_until, issuer, name_id, folded_name_id)
       SELECT lower(hex(randomblob(32))), n, $now + 86400000, $issuer, ${name}, ${name} FROM numbers`,
      `INSERT INTO asserted_groups SELECT n, 'team-' || ${group}, value FROM numbers CROSS JOIN ${places}`,
      `INSERT INTO scim_users (number, id, issuer, member, active, folded_name, created_at, modified_at, attributes)
       SELECT n, printf('%036d', n), $issuer, n, TRUE, ${name}, $now, $now,
         json_object('userName', ${name}, 'active', json('true'),
           'emails', json_array(json_object('value', ${email}))) FROM numbers`,
      `INSERT INTO scim_user_counts SELECT $issuer, n / 512, count(*) FROM numbers WHERE TRUE GROUP BY n / 512
       ON CONFLICT DO UPDATE SET count = count + excluded.count`,
      `INSERT INTO scim_emails SELECT ${email}, n FROM numbers`,
      `INSERT INTO scim_memberships (in_group, user) SELECT ${group}, n FROM ${places} CROSS JOIN numbers`,
      `INSERT INTO tokens (id, hash, kind, member_id, expires_at, body)
       SELECT 't' || n, 'h' || n, 'personal', id, $now + 86400000, '{"name":"Laptop","apps":["https://app-2.example.com"],
         "scopes":[],"createdBy":{"type":"member","id":null},"createdAt":0}' FROM numbers JOIN members ON number = n`,
      `INSERT INTO client_users SELECT members.id, 'client-' || value, $now FROM numbers JOIN members ON number = n CROSS JOIN json_each('[1,2]')`,
      `INSERT INTO client_sessions SELECT ${RANDOM_ID}, client, id, object, $now, ${RANDOM_ID}, NULL, $now + 86400000
       FROM numbers JOIN members ON number = n JOIN identities ON member = n JOIN client_users ON member_id = id`,
      `INSERT INTO events (id, type, number, member_id, body, actor_type, actor_id)
       SELECT ($now - 86400000) * 1000 + (n * 10 + value) * 2, 'sign_in', n * 10 + value, 'm' || n,
         '{"type":"sign_in","message":"A member signed in."}', 'member', 'm' || n
       FROM numbers CROSS JOIN json_each('[0,1,2,3,4,5,6,7,8,9]')`,
    ]) {
      this.#run(statement, first, last);
    }
    return true;
  }

  /** As many members as one SCIM filter may read. */
  addSmallerGroup(size) {
    const { sql } = this.ctx.storage;
    const { number } = sql
      .exec(`INSERT INTO scim_groups (id, issuer, display_name, folded_name, created_at, modified_at)
        SELECT 'smaller', issuer, 'smaller', 'smaller', 0, 0 FROM scim_groups LIMIT 1 RETURNING number`)
      .one();
    this.#run(`INSERT INTO scim_memberships (in_group, user) SELECT ${number}, n FROM numbers`, 1, size);
    return true;
  }

  async holderCount(emails) {
    return (await emailHolders(this, emails)).size;
  }

  #run(statement, first, last) {
    const { idp, createdAt } = storedRecord(this.ctx.storage);
    const filled = statement.replaceAll("$issuer", `'${idp.entityId}'`).replaceAll("$now", createdAt);
    this.ctx.storage.sql.exec(`${NUMBERS} ${filled}`, first, last);
  }
}
