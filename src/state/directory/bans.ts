/** Whether the person whom the resolver found may come in. It is pure, like the resolver. */
import { quote, quoteAll } from "../../base/diagnosis.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Settings } from "../../policy/record.ts";
import { type Account, isDeactivated, isMatchedBy, isPresent, type MatchInput } from "./evidence.ts";
import { howToMerge, shutOutUnder, suspension } from "./member.ts";
import type { Resolution } from "./resolve.ts";
import { type ScimUser, takesPrecedence } from "./scim-users.ts";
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

/** All that could shut one person out. */
interface Case extends Resolution {
  input: MatchInput;
  tombstones: MatchedTombstone[];
}

export function judge(
  input: MatchInput,
  resolution: Resolution,
  tombstones: MatchedTombstone[],
  settings: Settings,
): Verdict {
  const { accounts, member, user, conflict } = resolution;
  const apart = toldApartByFormerIdp(resolution);
  const settled = [...apart, ...accounts.flatMap((one) => [...one.exemptFrom, one.member?.id])];
  const possibleMatches = resolution.possibleMatches.filter((one) => !one.member || !settled.includes(one.member.id));
  const facts: Case = { ...resolution, possibleMatches, input, tombstones };

  const isNew = !member?.lastSignInAt;
  const suspensions = suspensionsIn(facts).filter(
    (one) => !settled.includes(one.memberId) && (isNew || !one.isAnothers),
  );
  // Someone who has no account, and may be the suspended person, is not given one just to hold a copy.
  const copied = suspensions.filter((one) => (isNew || one.isErased) && (member || user || one.isAnothers));
  const binding = [
    ...accounts.map((one) => one.member?.suspendedAs),
    ...suspensions.map((one) => !copied.includes(one) && one.memberId),
  ];
  const shutOut = shutOutUnder(settings, {
    id: member?.id,
    suspendedAs: binding.find(Boolean) || null,
    provisioning: (user ? isRemovedDespite(facts, user) : isRemoved(facts)) ? "deactivated" : user ? "active" : null,
  });
  const clash = conflict && input.kind === "sign_in" ? scimConflict(input.nameId, resolution, conflict) : null;
  const refusal = shutOut?.code === "not_provisioned" ? (clash ?? shutOut) : (shutOut ?? clash);
  const copies = [...new Set(copied.map(({ memberId }) => memberId))];
  return {
    refusal: refusal && copies[0] && refusal.code !== "suspended" ? suspension(copies[0]) : refusal,
    copies,
    exemptions: [...apart, ...copies],
  };
}

/** The suspensions that are stored under the input's names and IDs, other than those of the person's own members. */
function suspensionsIn(facts: Case): Suspension[] {
  const { input, displaced, possibleMatches, tombstones } = facts;
  const among = (some: Account[], isAnothers: boolean): Suspension[] =>
    some.flatMap(({ member }) => (member?.suspended ? { memberId: member.id, isAnothers } : []));
  const named = possibleMatches.filter(
    (one) => input.kind === "sign_in" || !isPresent(one) || isMatchedBy(one, "nameId"),
  );
  const erased = tombstones
    .filter(({ reason }) => reason === "suspended")
    .map((one) => ({ memberId: one.memberId, isAnothers: isAnothers(facts, one), isErased: true }));
  return [...among(displaced, true), ...among(named, false), ...erased];
}

/** A tombstone that only a name leads to is another person's, if both have an object ID. */
function isAnothers({ input, accounts }: Case, { identified, by, issuer }: MatchedTombstone): boolean {
  const isIdentified =
    input.kind === "sign_in"
      ? input.objectId !== undefined
      : accounts.some(({ stableIds }) => stableIds.some(({ kind }) => kind === "objectId"));
  return isIdentified && identified && issuer === input.issuer && (by === "name" || by === "nameAsExternalId");
}

/** For someone whom no user of the present IdP matches, any removal that could be theirs holds, unless an active user overrules it. */
function isRemoved(facts: Case): boolean {
  const { input, accounts, possibleMatches, tombstones } = facts;
  const hasNameId = ({ user }: Account): boolean =>
    input.kind === "sign_in" && user?.attributes.externalId === input.nameId;
  const isBack = possibleMatches.some((one) => isPresent(one) && hasNameId(one) && one.user?.attributes.active);
  const wasActive = accounts.some((one) => one.user?.attributes.active);
  const isLifted = ({ by, issuer }: MatchedTombstone): boolean =>
    (isBack && by === "nameAsExternalId") || (wasActive && issuer !== input.issuer);
  return (
    tombstones.some((one) => one.reason === "deprovisioned" && !isAnothers(facts, one) && !isLifted(one)) ||
    [...accounts, ...possibleMatches.filter((one) => !(isBack && hasNameId(one)))].some(isDeactivated)
  );
}

/** An active user overrules every removal, unless the sign-in's object ID says that the user is someone else's. */
function isRemovedDespite({ input, accounts, member, possibleMatches, tombstones }: Case, user: ScimUser): boolean {
  const { active, externalId } = user.attributes;
  const objectId = input.kind === "sign_in" ? input.objectId : undefined;
  if (!active || objectId === undefined) return !active;
  const overrules = ({ user: other }: Account): boolean =>
    other?.issuer === user.issuer &&
    other.attributes.externalId === objectId &&
    !other.attributes.active &&
    takesPrecedence(other, user, objectId);
  if (possibleMatches.some(overrules)) return true;
  if (externalId === objectId || (user.member === member?.number && member.lastSignInAt > 0)) return false;
  // Only a name leads to the user, and a new hire may have been given the name that this person was removed under.
  const removedBy = tombstones.flatMap((one) =>
    one.reason === "deprovisioned" && one.issuer === user.issuer ? one.by : [],
  );
  return (
    (externalId !== undefined && removedBy.includes("objectIdAsExternalId")) ||
    (removedBy.includes("name") && accounts.some((one) => isPresent(one) && isDeactivated(one)))
  );
}

/** Inheriting one member by username shows that the person is not another of that IdP's who had their NameID. */
function toldApartByFormerIdp({ accounts, possibleMatches }: Resolution): string[] {
  const inherited = accounts.find((one) => one.standing === "claimable" && !isMatchedBy(one, "nameId", "user"))?.member;
  return possibleMatches.flatMap(({ member }) => (member && member.issuer === inherited?.issuer ? member.id : []));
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
