/** Whether a sign-in may go on, and as which member. `admit` runs `decide` and then `enter` in one transaction. */
import type { Refusal } from "../../platform/refusal.ts";
import type { Settings, TenantRecord } from "../../policy/record.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import { allOf } from "./accounts.ts";
import type { Directory } from "./directory.ts";
import type { Claim, Resolution, Settling } from "./matching.ts";
import { type LinkedBy, type Member, type Profile, refusalFor, shutOutUnder, type Username } from "./member.ts";
import { idsChanging, notProvisioned, reachedBySuspension, usernameRefused } from "./refusals.ts";
import { isFoundById, isRemoval, isTied, resolveSignIn } from "./rules.ts";
import { profileFrom } from "./scim-users.ts";
import { keysOfSignIn, Search } from "./search.ts";
import { giveUsername, settle } from "./settle.ts";
import { endedOnTheWay, requireCurrentTrust, type VerifiedSignIn } from "./verified-sign-in.ts";
import { howToMatch, signInWarnings } from "./warnings.ts";

/** What a sign-in would come to. A test sign-in is told this much. */
export interface SignInPreview {
  /** Undefined for someone new. */
  member: Member | undefined;
  /** The assertion's, under whatever SCIM owns. */
  profile: Profile;
  username: Username;
  warnings: Warning[];
}

type Decision = SignInPreview & { claim: Claim; resolution: Resolution };

/** Throws the refusal, if there is one. It writes nothing, so a test sign-in runs it too, under settings that are not live. */
export function decide(directory: Directory, record: TenantRecord, signIn: VerifiedSignIn, isTest = false): Decision {
  requireCurrentTrust(record, signIn);
  const search = new Search(directory, record);
  const claim = search.forSignIn(signIn, signIn.username);
  const resolution = resolveSignIn(claim);
  const { accounts, provider, link, changedId } = resolution;
  const refusal = refusalOf(search, claim, resolution);
  if (refusal?.code === "not_provisioned")
    throw notProvisioned(refusal, claim.userByName, howToMatch(directory, record, signIn));
  if (refusal) throw refusal;
  if (changedId?.id && !directory.idChanges.allows(changedId.id)) throw idsChanging(changedId.id);
  const bans = directory.bans.matching(allOf(keysOfSignIn(signIn, signIn.username)));
  const unlinkedAt = bans.flatMap(({ reason, at }) => (reason === "unlinked" ? at : []));
  const revokedAt = accounts.map(({ member }) => member?.revokedAt ?? 0);
  if (signIn.arrivedAt < Math.max(record.revokedThrough, ...unlinkedAt, ...revokedAt)) throw endedOnTheWay();

  // With a transient NameID and no ID, only the username will find them again.
  const asName = signIn.transient && claim.ids.length === 0 ? signIn.username?.source : undefined;
  const attributes = record.settings.scim && !link.disputed ? provider?.user?.attributes : undefined;
  return {
    claim,
    resolution,
    member: accounts[0]?.member,
    profile: { ...signIn.profile, ...(attributes && profileFrom(attributes)) },
    username: usernameFor(search, claim, resolution, attributes?.userName ?? asName, signIn.username?.source),
    warnings: [...signIn.warnings, ...signInWarnings(directory, record, signIn, resolution, isTest)],
  };
}

/** It names the one member on whom an operator must act. What is on an ID comes first, since acting on it frees the name too. */
export function refusalOf(search: Search, claim: Claim, resolution: Resolution): Refusal | null {
  const { accounts, provider, isProven } = resolution;
  const [own, bans] = [accounts[0], resolution.bans.toSorted((a, b) => Number(isRemoval(a)) - Number(isRemoval(b)))];
  const onId = bans.findLast(({ isOnId }) => isOnId);
  const isById = !!own && isFoundById(claim, own);
  if (own && (own.isSuspended || !isProven) && (isById || !onId))
    return refusalFor(own.isSuspended ? "suspended" : "deprovisioned", own.id);
  if (onId && isById && !onId.identified && !isRemoval(onId)) return reachedBySuspension(own.id, onId.owner.id);
  const isBound = bans.some(isRemoval) && own?.member?.issuer === claim.issuer && search.isBound(own.member, isRemoval);
  if (onId ? isById && isRemoval(onId) : isBound) return refusalFor("deprovisioned", own?.id);
  const ban = onId ?? bans[0];
  if (ban) return refusalFor(ban.reason, ban.owner.id);
  return shutOutUnder(search.settings, { id: own?.id, suspendedAs: null, provisioning: provider ? "active" : null });
}

/** A member keeps the first username that they claimed, whatever the IdP asserts later, unless SCIM gives them one. */
function usernameFor(
  search: Search,
  claim: Claim,
  resolution: Resolution,
  userName?: string,
  asserted?: string,
): Username {
  // The edge may have judged the name's length by an earlier shortcode.
  const { wanted, holder, isFree } = search.username(claim, resolution, userName ?? asserted);
  const own = resolution.accounts.find(({ member }) => member?.handle)?.member;
  if (own && wanted && holder?.id === own.id) return { handle: own.handle, handleSource: wanted.source };
  if (wanted?.handle && isFree && (userName || !own)) return { handle: wanted.handle, handleSource: wanted.source };
  if (wanted && !own) throw usernameRefused(wanted, holder, resolution.accounts[0]);
  return { handle: own?.handle ?? null, handleSource: own?.handleSource ?? null };
}

/** Writes a sign-in to the directory. */
export function enter(settling: Settling, decision: Decision, signIn: VerifiedSignIn, browser: string): Member {
  const { directory, effects, record } = settling;
  const { identities } = directory;
  const { issuer, nameId, object, arrivedAt } = signIn;
  const { claim, resolution } = decision;
  const { provider } = resolution;
  const linkedBy = resolution.linkedBy ?? linkByName(record.settings, decision, signIn);
  const member = settle(settling, claim, resolution, { user: provider?.user, linkedBy, now: arrivedAt });
  // The user who has this name stays with the member who confirmed it, but may be this person's by now.
  const rival = claim.userByName;
  if (rival?.member && rival.user && rival !== provider && rival.isKnown && !isTied(rival) && !rival.user.disputed) {
    directory.scimUsers.setLink(rival.user, { disputed: true });
    effects.update(rival.member);
  }
  // Two sign-ins can finish in either order. The profile is the later assertion's.
  const isLatest = arrivedAt >= member.lastSignInAt || decision.member?.issuer !== issuer;
  if (isLatest) directory.setProfile(member, decision.profile);
  // An IdP whose clock is ahead cannot have issued it after it arrived.
  directory.withdrawnGroups.reassert(member, decision.profile.groups, Math.min(signIn.issuedAt, arrivedAt));
  giveUsername(settling, member, decision.username);
  for (const id of claim.ids) directory.stableIds.add(member, id);
  if (identities.takeObject(member, object)) effects.endSessionsIn([object]);
  identities.link(member, signIn, signIn.sessionEnd, browser, linkedBy);
  if (!signIn.transient) identities.releaseAllBut(member, nameId);
  directory.setSignIn(member, nameId, arrivedAt);
  return directory.byId(member.id) as Member;
}

function linkByName({ scim }: Settings, { claim, resolution, member }: Decision, { nameId }: VerifiedSignIn): LinkedBy {
  const isByUser = resolution.provider !== undefined && resolution.provider === claim.userByName;
  if (claim.name !== nameId && (member || isByUser)) return "username";
  if (!isByUser) return member ? "name_id" : "first_sign_in";
  return scim?.nameIdMatches === "externalId" ? "external_id" : "user_name";
}
