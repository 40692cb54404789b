/** The IDs that cannot pass from one person to another. A member keeps them through a merge and a change of IdP. */
import type { Tables } from "../../platform/storage.ts";
import type { Member } from "./member.ts";
import type { ScimUser } from "./scim-users.ts";

export interface StableId {
  issuer: string;
  /** An `externalId` is kept here once its user has left the member, and counts while the IdP is vouched for. */
  kind: "objectId" | "externalId";
  value: string;
}

/** A SELECT of a suspended member who had one of the object IDs of `members.number` when the tenant was upgraded. */
export const SUSPENDED_DUPLICATE = `SELECT other.id
  FROM stable_ids own CROSS JOIN stable_ids theirs USING (value, issuer, kind) CROSS JOIN members other
  WHERE own.member = members.number AND own.shared AND other.number = theirs.member AND other.suspended`;

export class StableIds {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  of({ number }: Member): StableId[] {
    return this.#tables.read("SELECT issuer, kind, value FROM stable_ids WHERE member = ?", number);
  }

  /** At the IdP that they belong to, or at another. */
  objectIdsOf(member: Member, issuer = member.issuer): string[] {
    return this.of(member).flatMap((id) => (id.kind === "objectId" && id.issuer === issuer ? id.value : []));
  }

  /** For a member who is losing this user. */
  keepExternalId(member: Member, { issuer, attributes: { externalId } }: ScimUser): void {
    if (externalId) this.add(member, { issuer, kind: "externalId", value: externalId });
  }

  add({ number }: Member, { issuer, kind, value }: StableId): void {
    this.#tables.write("INSERT OR IGNORE INTO stable_ids VALUES (?, ?, ?, ?, 0)", number, issuer, kind, value);
  }

  move(from: Member, to: Member): void {
    this.#tables.write("UPDATE OR IGNORE stable_ids SET member = ? WHERE member = ?", to.number, from.number);
  }

  /** The IDs of members who share an object ID, in sets, the latest to have signed in first. */
  duplicates(issuer: string, limit: number): string[][] {
    const query = `SELECT json_group_array(id ORDER BY last_sign_in_at DESC) AS ids
      FROM stable_ids s INDEXED BY shared_stable_ids JOIN members m ON number = member
      WHERE shared AND s.issuer = ?1 AND m.issuer = ?1 GROUP BY value HAVING count(*) > 1 LIMIT ?2`;
    return this.#tables.read<{ ids: string }>(query, issuer, limit).map(({ ids }) => JSON.parse(ids));
  }
}
