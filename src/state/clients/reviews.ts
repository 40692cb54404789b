/**
 * The members whom a client's `allow` may have stopped admitting. A change can concern all of them, so it only lists
 * them here. The alarm then judges a batch at a time, and queues logout tokens for those who are no longer admitted.
 */
import { IN_LIST, type Tables } from "../../platform/storage.ts";
import { isAllowed, listsOf } from "../../policy/allow.ts";
import { clientOf, type OidcClient, type Settings } from "../../policy/record.ts";
import type { Directory } from "../directory/directory.ts";
import { groupKeyOf } from "../directory/scim-access.ts";
import { inBatches } from "../directory/scim-groups.ts";
import type { ClientSessions } from "./sessions.ts";

/** It begins with all who have used a client, as none of them has been judged since. */
export const CLIENT_REVIEWS_SCHEMA = `
  CREATE TABLE client_reviews (member INTEGER PRIMARY KEY REFERENCES members ON DELETE CASCADE);
  INSERT INTO client_reviews SELECT number FROM members WHERE id IN (SELECT member_id FROM client_users);`;

const BATCH = 200;

export class ClientReviews {
  readonly #tables: Tables;
  readonly #sessions: ClientSessions;

  constructor(tables: Tables, sessions: ClientSessions) {
    this.#tables = tables;
    this.#sessions = sessions;
  }

  get isEmpty(): boolean {
    return this.#tables.read("SELECT 1 FROM client_reviews LIMIT 1").length === 0;
  }

  /** For a member who may have lost a group or an address. */
  addMember(number: number): void {
    this.#add("number = ?", "TRUE", number);
  }

  /** The same, for the members of the SCIM users with these numbers. */
  addUsers(users: readonly number[]): void {
    const members = `number IN (SELECT member FROM scim_users u WHERE u.number ${IN_LIST})`;
    inBatches(users, (list) => this.#add(members, "TRUE", list));
  }

  /** For a change of settings. It lists those who have used a client that may now admit fewer. */
  addFor(before: Settings, after: Settings): void {
    const regroups = groupKeyOf(before) !== groupKeyOf(after);
    const ids = selective(after)
      .filter((client) => regroups || mayAdmitFewer(clientOf(before, client.id), client))
      .map(({ id }) => id);
    if (ids.length > 0) this.#add("TRUE", `+client ${IN_LIST}`, JSON.stringify(ids));
  }

  /** Judges the next batch. Call it in a transaction. */
  reviewSome(directory: Directory, settings: Settings): void {
    const batch = this.#tables.write<{ id: string }>(
      `DELETE FROM client_reviews WHERE member IN (SELECT member FROM client_reviews LIMIT ${BATCH})
       RETURNING (SELECT id FROM members WHERE number = member) AS id`,
    );
    const key = groupKeyOf(settings);
    const profiles = batch
      .flatMap(({ id }) => directory.byId(id) ?? [])
      .map((member) => ({ ...directory.profileOf(member, key), id: member.id }));
    for (const { id: client, allow } of selective(settings)) {
      const refused = profiles.filter((profile) => !isAllowed(allow, profile)).map(({ id }) => id);
      if (refused.length > 0) this.#sessions.endAtClient(client, refused);
    }
  }

  #add(members: string, uses: string, binding: SqlStorageValue): unknown[] {
    return this.#tables.write(
      `INSERT OR IGNORE INTO client_reviews SELECT number FROM members
       WHERE ${members} AND EXISTS (SELECT 1 FROM client_users WHERE member_id = id AND ${uses})`,
      binding,
    );
  }
}

/** The clients that take logout tokens and do not admit everyone. */
function selective({ oidc }: Settings): OidcClient[] {
  return (oidc?.clients ?? []).filter(({ allow, backChannelLogoutUri }) => backChannelLogoutUri && listsOf(allow));
}

/** A client that took no logout tokens has been told of nobody so far. */
function mayAdmitFewer(before: OidcClient | undefined, after: OidcClient): boolean {
  const [was, is] = [listsOf(before?.allow), listsOf(after.allow)];
  if (!was || !before?.backChannelLogoutUri) return true;
  return (["groups", "emails", "emailDomains"] as const).some((list) => {
    const kept = new Set(is?.[list]);
    return was[list]?.some((value) => !kept.has(value));
  });
}
