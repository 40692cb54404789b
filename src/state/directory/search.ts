/** Finds the accounts that a sign-in or a SCIM write could concern. Every lookup uses an index. */

import { Accounts, allOf, type Keys } from "./accounts.ts";
import { keysOf, keysOfAnyId, keysOfIds, keysOfNameId } from "./bans.ts";
import type { SamlSubject } from "./identities.ts";
import { areApart, hasObjectId, ignoresCase, isNamed, looksGenerated, type StableId, valuesOf } from "./ids.ts";
import type { Account, Ban, Claim, Resolution } from "./matching.ts";
import type { Member } from "./member.ts";
import { type UsernameClaim, usernameFrom } from "./profile.ts";
import { isRemoval, passesUsername } from "./rules.ts";
import { nameIdOf, type ScimUser } from "./scim-users.ts";

type WrittenUser = Pick<ScimUser, "id" | "attributes">;

export function keysOfSignIn(
  { nameId, transient, objectId, subjectId }: SamlSubject,
  username: UsernameClaim | null,
): Keys {
  const names = [...keysOfNameId(nameId), ...keysOf("NameID", transient ? username?.source : null)];
  return {
    names,
    ids: keysOf("object", objectId, subjectId),
    usernames: [...keysOf("username", username?.handle), ...keysOf("NameID", username?.source)],
  };
}

export class Search extends Accounts {
  forSignIn(subject: SamlSubject, username: UsernameClaim | null): Claim {
    const { issuer, object, nameId, transient, objectId, subjectId } = subject;
    const sent = Object.entries({ objectId, subjectId }) as [StableId["kind"], string | undefined][];
    const ids = sent.flatMap(([kind, value]) => (value ? { issuer, kind, value } : []));
    // authentik's NameID is its externalId.
    const values = [...valuesOf(ids), ...[nameId].filter(looksGenerated)];
    const name = (transient && username?.source) || nameId;
    // The row of a transient NameID goes with its sessions, but an IdP may come to call the same value persistent.
    const bySource = this.#withUsernameFrom(username?.source ?? "");
    const holders = [
      this.directory.holderOf(object),
      (transient || bySource?.nameId === nameId) && bySource,
      ...this.#holders(nameId),
    ];
    const userById = this.#usersWith(values).find(({ user }) => user?.attributes.active);
    const userByName = this.activeUser(name, name === nameId);
    const keys = keysOfSignIn(subject, username);
    // A ban may be on what only their user has, as where the NameID is opaque.
    const { user, userIds = [] } = userById ?? userByName ?? {};
    keys.names.push(...keysOf("NameID", this.settings.scim && user?.attributes.userName));
    keys.ids.push(...keysOfIds(userIds));
    const isId = !transient && looksGenerated(nameId);
    const named = this.#of(holders);
    const asNameId = named.filter((one) => isId && !areApart(ids, one.ids)).slice(0, 1);
    const members = {
      owners: [...new Set([...this.#owners(values, objectId), ...asNameId])],
      holders: named.slice(0, 1),
    };
    const [former, inherited] = this.#inheritable([name, username?.source ?? ""], username?.handle);
    const formerHolders = former.filter(
      (one) => !isId || !areApart([{ issuer, kind: "externalId", value: nameId }], one.ids),
    );
    const bans = [...this.bans(keys), ...inherited];
    return { issuer, name, ids, ...members, userById, userByName, formerHolders, bans };
  }

  /** `user` is as the write would leave it. */
  forWrite(user: WrittenUser): Claim {
    const { userName, externalId } = user.attributes;
    const [issuer, name] = [this.issuer, nameIdOf(user, this.settings) ?? ""];
    const ids = this.idsOf({ ...user, issuer, idForgotten: false });
    const handle = usernameFrom(userName, this.settings)?.handle;
    const values = externalId ? [externalId] : [];
    const asNameId = this.#of(values.filter(looksGenerated).flatMap((value) => this.#holders(value)));
    const bySource = this.#withUsernameFrom(userName);
    const keys = {
      names: keysOf("NameID", userName, name),
      ids: keysOfAnyId(ids),
      usernames: keysOf("username", handle),
    };
    const [bans, wanted] = [this.bans(keys), allOf(keys)];
    const hasStill = (one: Account): boolean => allOf(this.keysOfMember(one)).some((key) => wanted.includes(key));
    return {
      issuer,
      name,
      ids,
      owners: [...new Set([...asNameId, ...this.#owners(values)])],
      userById: this.#usersWith(values).find((one) => one.user?.id !== user.id && one.userIds.length + ids.length > 0),
      holders: this.#of([
        ...this.#holders(name),
        bySource && !this.directory.identities.hasPersistent(bySource) && bySource,
      ]),
      formerHolders: this.#inheritable([userName, name], handle)[0],
      suspended: bans.flatMap(({ owner, reason }) =>
        reason === "suspended" && (!owner.member || hasStill(owner)) ? owner : [],
      ),
      bans,
    };
  }

  /** The username that this value makes, who has it, and whether this person may. */
  username(
    claim: Claim,
    resolution: Resolution,
    source: string | undefined,
  ): { wanted: UsernameClaim | null; holder?: Account; isFree: boolean } {
    const wanted = source === undefined ? null : usernameFrom(source, this.settings);
    const [holder] = this.#of([!!wanted?.handle && this.directory.byHandle(wanted.handle)]);

    const isFree = !holder || passesUsername(claim, resolution, holder, this.#isSourceOf(holder.member, source));
    return { wanted, holder, isFree };
  }

  /** The present IdP's members who have one of these names in any case, or one of these IDs. */
  membersWith(names: string[], ids: StableId[] = []): Member[] {
    const others = this.#of(
      names.flatMap((name) => [this.#withUsernameFrom(name), ...this.directory.guestsFrom(this.issuer, name)]),
    );
    const accounts = [...this.#named(this.issuer, names, true), ...others, ...this.#owners(valuesOf(ids))];
    return [...new Set(accounts)].flatMap(({ member }) => (member?.issuer === this.issuer ? member : []));
  }

  /** Those with no ID and no user whom a removal has reached by one of these names, unless they or it are `theirs`. */
  reachedByName(names: string[], theirs: Account[]): Member[] {
    const isAnothers = (one: Ban): boolean => isRemoval(one) && !theirs.includes(one.owner);
    return (this.directory.bans.isEmpty ? [] : this.#namedAnywhere(names))
      .filter((one) => one.ids.length === 0 && !one.user && !theirs.includes(one))
      .flatMap(({ member }) => (member && this.isBound(member, isAnothers) ? member : []));
  }

  /** Those who would stand in the way of a new holder of these names, and cannot be that person themselves. */
  shutOutHolders(names: string[], handle: string | null | undefined): Account[] {
    const { claimable } = this.inheritance;
    return [...this.#namedAnywhere(names), ...this.#of([!!handle && this.directory.byHandle(handle)])].filter((one) => {
      if (one.isSuspended || one.hasLeft || !this.namesOf(one).some((name) => isNamed(name, ...names))) return true;
      return one.issuer !== this.issuer && (!claimable.includes(one.issuer) || this.isBound(one.member as Member));
    });
  }

  /**
   * The members of the IdPs that this one inherits from who have this username, or else one of these names. One whom
   * another's ban binds passes on no account, but a suspension that binds them goes with their name.
   */
  #inheritable(names: string[], handle: string | null | undefined): [Account[], Ban[]] {
    const { claimable } = this.inheritance;
    const byUsername = this.#of([!!handle && claimable.length > 0 && this.directory.byHandle(handle)]);
    const named = claimable.flatMap((issuer) => this.#named(issuer, names, ignoresCase(this.settings)));
    // A username outlasts the name that it was made from, which may have passed to another member since.
    const hasPassedOn = (one: Account): boolean =>
      named.some((other) => other !== one && this.namesOf(other).some((name) => this.#isSourceOf(one.member, name)));
    const all = [...new Set([...byUsername.filter((one) => !hasPassedOn(one)), ...named])].filter((one) =>
      claimable.includes(one.issuer),
    );
    const bound = all.filter((one) => this.isBound(one.member as Member));
    const bans = bound.flatMap((one) => this.bansOn(one.member as Member)).filter((one) => !isRemoval(one));
    return [all.filter((one) => !bound.includes(one)), bans.map((one) => ({ ...one, isOnId: false }))];
  }

  #namedAnywhere(names: string[]): Account[] {
    const named = [this.issuer, ...this.inheritance.claimable].flatMap((issuer) => this.#named(issuer, names, true));
    return [...new Set([...named, ...this.#of(names.map((name) => this.#withUsernameFrom(name)))])];
  }

  #named(issuer: string, names: string[], inAnyCase: boolean): Account[] {
    const directory = this.directory;
    const ofUser = (user?: ScimUser): Member | false | undefined => user && !user.disputed && directory.memberOf(user);
    const find = (name: string): (Member | false | undefined)[] => [
      ...directory.byFoldedNameId(issuer, name, !inAnyCase),
      ofUser(directory.scimUsers.activeNamed(issuer, name)),
    ];
    return this.#of([...new Set(names)].filter(Boolean).flatMap(find));
  }

  #of(members: (Member | false | undefined)[]): Account[] {
    return [...new Set(members.flatMap((member) => (member ? this.account(member.id, member) : [])))];
  }

  /** An object ID is the same person under any IdP. Other IDs count at their own, and for inheriting and suspensions. */
  #owners(values: string[], objectId?: string): Account[] {
    const { stableIds, bans } = this.directory;
    const near = [this.issuer, ...this.inheritance.claimable];
    const found = values.flatMap((value) =>
      [...stableIds.like(value, this.issuer), ...bans.keptIdsLike(value)].flatMap(({ memberId, ...id }) => {
        const account = this.account(memberId);
        const reaches = near.includes(id.issuer) || id.kind === "objectId" || value === objectId || account.isSuspended;
        // An externalId that they once had says less than the object ID that they sign in with.
        const ids = account.ids.filter(({ isHash }) => !isHash || value === objectId);
        const isOutranked =
          id.kind === "externalId" && hasObjectId(ids, id.issuer) && account.user?.linkedBy !== "merge";
        return reaches && !isOutranked && (value === objectId || this.counts({ ...id, value })) ? account : [];
      }),
    );
    return [...new Set(found)].sort((a, b) => (b.member?.lastSignInAt ?? -1) - (a.member?.lastSignInAt ?? -1));
  }

  #usersWith(values: string[]): Account[] {
    // A forgotten ID tells nobody apart. One that was generated cannot have become someone else's, so it still finds its user.
    const find = (value: string): ScimUser[] =>
      this.directory.scimUsers
        .withExternalId(this.issuer, value)
        .filter((one) => !one.idForgotten || looksGenerated(value));
    return values.flatMap(find).map((user) => this.accountOf(user));
  }

  activeUser(name: string, isNameId = false): Account | undefined {
    const { scimUsers } = this.directory;
    const user =
      isNameId && this.settings.scim?.nameIdMatches === "externalId"
        ? scimUsers.withExternalId(this.issuer, name).find(({ attributes }) => attributes.externalId === name)
        : scimUsers.activeNamed(this.issuer, name);
    return user?.attributes.active ? this.accountOf(user) : undefined;
  }

  /** The one with this very spelling first. */
  #holders(nameId: string): Member[] {
    const all = nameId ? this.directory.byFoldedNameId(this.issuer, nameId, !ignoresCase(this.settings)) : [];
    return all.sort((a, b) => Number(b.nameId === nameId) - Number(a.nameId === nameId));
  }

  /** The present IdP's member whose username was made from this very value. */
  #withUsernameFrom(source: string): Member | undefined {
    const handle = usernameFrom(source, this.settings)?.handle;
    const holder = handle ? this.directory.byHandle(handle) : undefined;
    return holder?.issuer === this.issuer && this.#isSourceOf(holder, source) ? holder : undefined;
  }

  #isSourceOf(member: Member | undefined, source = ""): boolean {
    return this.settings.scim ? isNamed(member?.handleSource, source) : member?.handleSource === source;
  }
}
