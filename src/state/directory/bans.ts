/** Whether the person whom the resolver found may come in. It is pure, like the resolver. */
import { quote, quoteAll } from "../../base/diagnosis.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Settings } from "../tenants/record.ts";
import { type Account, type Arrival, has } from "./arrival.ts";
import { howToMerge, type Standing, shutOutUnder, suspension } from "./member.ts";
import { speaksOver } from "./provisioned/users.ts";
import type { Resolution } from "./resolve.ts";
import type { MatchedTombstone } from "./tombstones.ts";

export interface Verdict {
  /** What a sign-in is refused with. */
  refusal: Refusal | null;
  /** The members whose suspension is copied to this person's. A sign-in is written all the same, and then refused. */
  copies: string[];
  /** The members whose bans do not bind this person's from now on. */
  exemptions: string[];
}

interface Suspension {
  memberId: string;
  /** Whether a stable ID shows that it is another person's. */
  isAnothers: boolean;
  isErased?: boolean;
}

export function judge(
  arrival: Arrival,
  resolution: Resolution,
  tombstones: MatchedTombstone[],
  settings: Settings,
): Verdict {
  const { accounts, member, user, displaced, conflict } = resolution;
  const apart = toldApartByFormerIdp(resolution);
  const settled = [...apart, ...accounts.flatMap((one) => [...one.exemptFrom, one.member?.id])];
  const lookalikes = resolution.lookalikes.filter((one) => !one.member || !settled.includes(one.member.id));
  const hasObjectId =
    arrival.kind === "sign_in" ? arrival.objectId : accounts.some(({ stableIds }) => stableIds.length > 0);
  const isAnothers = ({ identified, by, issuer }: MatchedTombstone): boolean =>
    Boolean(hasObjectId) && identified && by === "name" && issuer === arrival.issuer;
  const suspendedAmong = (some: Account[], isAnothers: boolean): Suspension[] =>
    some.flatMap(({ member }) => (member?.suspended ? { memberId: member.id, isAnothers } : []));

  const isNew = !member?.lastSignInAt;
  const named = lookalikes.filter(
    (one) => arrival.kind === "sign_in" || one.standing !== "present" || has(one, "nameId"),
  );
  const suspensions: Suspension[] = [
    ...suspendedAmong(displaced, true),
    ...suspendedAmong(named, false),
    ...tombstones
      .filter(({ reason }) => reason === "suspended")
      .map((one) => ({ memberId: one.memberId, isAnothers: isAnothers(one), isErased: true })),
  ].filter((one) => !settled.includes(one.memberId) && (isNew || !one.isAnothers));
  // Someone who has no account, and may be the suspended person, is not given one just to hold a copy.
  const copies = suspensions.filter((one) => (isNew || one.isErased) && (member || user || one.isAnothers));

  const removals = tombstones.filter((one) => one.reason === "deprovisioned" && !isAnothers(one));
  const standing: Standing = {
    id: member?.id,
    suspendedAs:
      accounts.find((one) => one.member?.suspendedAs)?.member?.suspendedAs ??
      suspensions.find((one) => !copies.includes(one))?.memberId ??
      null,
    provisioning: provisioningOf(arrival, resolution, lookalikes, removals),
  };
  const shutOut = shutOutUnder(settings, standing);
  const clash = conflict && arrival.kind === "sign_in" ? scimConflict(arrival.nameId, resolution, conflict) : null;
  const refusal = shutOut?.code === "not_provisioned" ? (clash ?? shutOut) : (shutOut ?? clash);
  const copied = [...new Set(copies.map(({ memberId }) => memberId))];
  return {
    refusal: refusal && copied[0] && refusal.code !== "suspended" ? suspension(copied[0]) : refusal,
    copies: copied,
    exemptions: [...apart, ...copied],
  };
}

/** An active user of the present IdP overrules every other deactivation, unless an object ID says that it is not theirs. */
function provisioningOf(
  arrival: Arrival,
  { accounts, member, user }: Resolution,
  lookalikes: Account[],
  removals: MatchedTombstone[],
): Standing["provisioning"] {
  if (!user) {
    const isRemoved = (one: Account): boolean =>
      one.member?.provisioning === "deactivated" || one.user?.attributes.active === false;
    const wasActive = accounts.some((one) => one.user?.attributes.active);
    return removals.some(({ issuer }) => issuer === arrival.issuer || !wasActive) ||
      [...accounts, ...lookalikes].some(isRemoved)
      ? "deactivated"
      : null;
  }
  const { active, externalId } = user.attributes;
  const objectId = arrival.kind === "sign_in" ? arrival.objectId : undefined;
  if (!active || objectId === undefined) return active ? "active" : "deactivated";
  const isOverruled = lookalikes.some(
    ({ user: other }) =>
      other?.issuer === user.issuer &&
      other.attributes.externalId === objectId &&
      !other.attributes.active &&
      speaksOver(other, user, objectId),
  );
  const isLinked = user.member === member?.number && member.lastSignInAt > 0;
  const wasAnotherUser = removals.some(({ by, issuer }) => by === "externalId" && issuer === user.issuer);
  return isOverruled || (wasAnotherUser && !isLinked && externalId && externalId !== objectId)
    ? "deactivated"
    : "active";
}

/** Inheriting one member by username shows that the person is not another of that IdP's who had their NameID. */
function toldApartByFormerIdp({ accounts, lookalikes }: Resolution): string[] {
  const inherited = accounts.find((one) => one.standing === "claimable" && !has(one, "nameId", "user"))?.member;
  return lookalikes.flatMap(({ member }) => (member && member.issuer === inherited?.issuer ? member.id : []));
}

function scimConflict(nameId: string, { member, user }: Resolution, other: Account): Refusal {
  const [userName = null, holder] = [other.user?.attributes.userName, other.member];
  const whose = holder ? `the member ${holder.id}` : "no member";
  const diagnosis = user
    ? {
        problem: `The sign-in matches two SCIM users, ${quoteAll([user.attributes.userName, userName])}, who belong to ${member ? `the member ${member.id}` : "no member"} and to ${whose}.`,
        fix: `At the IdP, deactivate, rename or delete the user that is not theirs. ${howToMerge(holder?.id, member?.id)}`,
      }
    : {
        problem: `The SCIM user ${quote(userName)} belongs to ${whose}, who is known by another NameID or object ID${member ? ` than the member ${member.id}` : ""}.`,
        expected: `the NameID ${quote(holder?.nameId ?? null)}, or that member's object ID`,
        received: quote(nameId),
        fix: `Have the IdP rename, deactivate or delete that user, so that this person gets a member of their own. If the NameIDs differ only in case, set nameId.ignoreCase. ${howToMerge(member?.id, holder?.id)}`,
      };
  return new Refusal("scim_conflict", diagnosis, { memberId: holder?.id });
}
