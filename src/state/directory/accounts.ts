/** Reads a member as the rules see one: with their user, their IDs and the bans that bind them. */

import type { ResolvedSettings, Settings } from "../../policy/record.ts";
import { type Inheritance, keysOf, keysOfIds, keysOfNameId, type StoredBan } from "./bans.ts";
import type { Directory } from "./directory.ts";
import { isNamed, isStableExternalId, looksGenerated, type StableId, valuesOf } from "./ids.ts";
import type { Account, Ban } from "./matching.ts";
import type { Member } from "./member.ts";
import { bansOn, isTied } from "./rules.ts";
import { nameIdOf, type ScimUser } from "./scim-users.ts";

/** What a ban could be stored under. A username is free for someone else at its own IdP, so it counts only at another. */
export type Keys = Record<"names" | "ids" | "usernames", string[]>;

export const allOf = (keys: Keys): string[] => Object.values(keys).flat();

/** One decision's view of the directory, in which each account is read once. The settings need not be live. */
export class Accounts {
  readonly settings: Settings;
  protected readonly directory: Directory;
  protected readonly issuer: string;
  protected readonly inheritance: Inheritance;
  readonly #accounts = new Map<string, Account>();

  constructor(directory: Directory, resolved: ResolvedSettings) {
    this.directory = directory;
    this.settings = resolved.settings;
    this.issuer = resolved.idp?.entityId ?? "";
    this.inheritance = directory.predecessors.under(resolved);
  }

  /** For a member who may have been deleted. */
  account(id: string, known?: Member): Account & { id: string } {
    if (!this.#accounts.has(id)) this.#accounts.set(id, this.#load(id, known ?? this.directory.byId(id)));
    return this.#accounts.get(id) as Account & { id: string };
  }

  accountOf(user: ScimUser): Account {
    const [member, key] = [this.directory.memberOf(user), `user ${user.id}`];
    if (member) return this.account(member.id, member);
    const flags = { isKnown: false, isSuspended: false, hasLeft: !user.attributes.active };
    if (!this.#accounts.has(key))
      this.#accounts.set(key, { user, issuer: user.issuer, ids: [], userIds: this.idsOf(user), ...flags });
    return this.#accounts.get(key) as Account;
  }

  /** Those that are surely the member's, and are not hashed. */
  plainIdsOf(id: string): StableId[] {
    const { ids, userIds, user } = this.account(id);
    return [...ids.filter(({ isHash }) => !isHash), ...(user?.disputed ? [] : userIds)];
  }

  /** A member with no lasting NameID is known by what their username was made from.  */
  namesOf(account: Account): string[] {
    const { member, user } = account;
    const { identities, scimUsers } = this.directory;
    // A later IdP's user lifts the ban too, and may well be the same person.
    const wasLast =
      user && user.issuer !== this.issuer && scimUsers.named(user.issuer, user.attributes.userName)[0]?.id === user.id;
    const own = member
      ? [...identities.nameIdsOf(member), !identities.hasPersistent(member) && member.handleSource]
      : [];
    return [...own, (wasLast || this.hasUserName(account)) && user?.attributes.userName].flatMap((name) => name || []);
  }

  /** An inactive user's name is still its member's while it is banned for them, which ends when another takes it. */
  hasUserName({ id, user }: Account): boolean {
    if (!user || user.attributes.active) return !!user;
    return this.directory.bans
      .matching(keysOf("NameID", user.attributes.userName))
      .some(({ memberId }) => memberId === id);
  }

  keysOfMember(account: Account, withUsersId = false): Keys {
    const ids = withUsersId ? this.plainIdsOf(account.id as string) : account.ids;
    const names = this.namesOf(account);
    return {
      names: keysOf("NameID", ...names),
      ids: keysOfIds(ids),
      usernames: keysOf("username", account.member?.handle),
    };
  }

  /** A suspension counts under any IdP, and a removal under those that inherit from the one that made it. */
  bans({ names = [], ids = [], usernames = [] }: Partial<Keys>): Ban[] {
    const rows = this.directory.bans.matching([...names, ...ids, ...usernames]);
    const byName = rows.filter(
      ({ key, issuer }) => names.includes(key) || (usernames.includes(key) && issuer !== this.issuer),
    );
    const byId = rows.filter(({ key }) => ids.includes(key));
    return [...this.bansLike(byName), ...this.bansLike(byId, true)];
  }

  bansLike(rows: StoredBan[], isOnId = false): Ban[] {
    const binding = [this.issuer, ...this.inheritance.binding];
    return rows.flatMap(({ memberId, reason, identified, ...ban }) => {
      const counts = reason === "suspended" || (reason === "deprovisioned" && binding.includes(ban.issuer));
      return counts ? { ...ban, owner: this.account(memberId), reason, isOnId, identified: identified === 1 } : [];
    });
  }

  /** The bans of others that bind this member, as they last signed in. */
  bansOn(member: Member): Ban[] {
    const account = this.account(member.id, member);
    const keys = this.keysOfMember(account, true);
    keys.names.push(...keysOfNameId(member.nameId));
    const bans = this.bans(keys);
    const claim = { issuer: member.issuer, name: "", ids: [], owners: [account], holders: [], formerHolders: [], bans };
    const hasNameId = member.nameId !== "" && this.directory.identities.hasPersistent(member);
    const hasName = !hasNameId || isNamed(member.nameId, account.user && nameIdOf(account.user, this.settings));
    const isProvisioned = member.provisioning === "active" && (isTied(account) || hasName);
    return bansOn(claim, [account], isProvisioned ? account.user?.modifiedAt : undefined);
  }

  /** Whether another's ban binds them. For a former IdP's member, only that IdP's count. */
  isBound(member: Member, only = (_ban: Ban): boolean => true): boolean {
    const counts = ({ issuer }: Ban): boolean => member.issuer === this.issuer || issuer === member.issuer;
    return this.bansOn(member).some((one) => only(one) && counts(one));
  }

  /** Rule 8. The present IdP's inactive user that keeps this member out, so that only the IdP can let them in. */
  userKeepingOut({ id = "", user }: Account): ScimUser | undefined {
    const own = user ?? this.directory.scimUsers.byId(this.issuer, id);
    return this.settings.scim && own?.issuer === this.issuer && !own.attributes.active ? own : undefined;
  }

  #load(id: string, member: Member | undefined): Account {
    const { scimUsers, stableIds, bans } = this.directory;
    const user = member && scimUsers.of(member);
    const ids = member ? stableIds.of(member).filter((one) => this.counts(one)) : [];
    const [kept, own] = [bans.keptIdsOf(id).map((one) => ({ ...one, isHash: true })), member ? [] : bans.of(id)];
    return {
      id,
      member,
      user,
      issuer: member?.issuer ?? own[0]?.issuer ?? kept[0]?.issuer ?? this.issuer,
      ids: [...ids, ...kept],
      userIds: user ? this.idsOf(user, ids) : [],
      isKnown: kept.some(({ signedIn }) => signedIn) || Boolean(member?.lastSignInAt),
      isSuspended: member?.suspended ?? own.some(({ reason }) => reason === "suspended"),
      hasLeft: member ? member.provisioning === "deactivated" : own.some(({ reason }) => reason === "deprovisioned"),
    };
  }

  /** An `externalId` is an ID if it looks generated, or if it is one that the member `has`. */
  protected idsOf(
    { issuer, attributes: { externalId }, idForgotten }: Pick<ScimUser, "issuer" | "attributes" | "idForgotten">,
    has: StableId[] = [],
  ): StableId[] {
    const id: StableId = { issuer, kind: "externalId", value: externalId ?? "" };
    return externalId && !idForgotten && (this.counts(id) || valuesOf(has).includes(externalId)) ? [id] : [];
  }

  protected counts({ issuer, kind, value }: StableId): boolean {
    if (kind !== "externalId") return true;
    return issuer === this.issuer ? isStableExternalId(value, this.settings) : looksGenerated(value);
  }
}

/** The member as every check of access must see them: also shut out by the bans of others. */
export function withBans(directory: Directory, resolved: ResolvedSettings, member: Member): Member {
  if (member.issuer !== resolved.idp?.entityId || directory.bans.isEmpty) return member;
  const bans = new Accounts(directory, resolved).bansOn(member);
  const suspendedAs = member.suspendedAs ?? bans.find(({ reason }) => reason === "suspended")?.owner.id ?? null;
  const isRemoved = bans.some(({ reason }) => reason === "deprovisioned");
  return { ...member, suspendedAs, provisioning: isRemoved ? "deactivated" : member.provisioning };
}
