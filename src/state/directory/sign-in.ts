/**
 * A sign-in in the directory: what the edge hands over, whether it may go on against the master copy, and as which member.
 * `admit` in `objects/tenant-members.ts` runs `decide` and then `enter` in one transaction.
 */

import { quote } from "../../base/diagnosis.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { ResolvedSettings, TenantRecord } from "../../policy/record.ts";
import type { NameId } from "../../protocol/saml/claims.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import type { Signed } from "../../protocol/saml/examine.ts";
import { sessionEnd, TRANSIENT } from "../../protocol/saml/values.ts";
import { type MatchResult, matchPerson } from "./candidates.ts";
import type { Directory } from "./directory.ts";
import type { SignInInput } from "./evidence.ts";
import type { SamlSubject } from "./identities.ts";
import { howToMerge, type Member, type Profile, suspension, type Username } from "./member.ts";
import { claimUsername, firstValues, readProfile, type UsernameClaim, usernameFrom } from "./profile.ts";
import type { Resolution } from "./resolve.ts";
import { profileFrom } from "./scim-users.ts";
import { type Settling, settle } from "./settle.ts";

const OBJECT_ID = "http://schemas.microsoft.com/identity/claims/objectidentifier";
/** No `externalId` is longer. */
const MAX_OBJECT_ID_LENGTH = 512;

/** An assertion that has passed every rule at the edge. */
export interface VerifiedSignIn extends SamlSubject {
  /** The tenant instance and the certificates that the edge relied on, which KV may have had out of date. */
  instance: string;
  signers: string[];
  username: UsernameClaim | null;
  profile: Profile;
  /** When the assertion reached the ACS. */
  arrivedAt: number;
  /** Its IssueInstant. */
  issuedAt: number;
  sessionEnd: number;
  warnings: Warning[];
}

/** The assertion must have passed the rules, which ensure an Issuer and a NameID. */
export function signInFrom(
  { instance, settings }: TenantRecord,
  signed: Signed,
  object: string,
  now: number,
): VerifiedSignIn {
  const { claims, signers, warnings } = signed;
  const nameId = claims.nameId as NameId;
  return {
    object,
    instance,
    issuer: claims.issuer as string,
    signers: signers.map(({ fingerprint }) => fingerprint),
    nameId: nameId.value,
    transient: nameId.format === TRANSIENT,
    objectId: firstValues(claims, [OBJECT_ID]).find(({ length }) => length <= MAX_OBJECT_ID_LENGTH),
    username: claimUsername(claims, settings),
    profile: readProfile(claims, settings),
    arrivedAt: now,
    issuedAt: claims.issueInstant,
    sessionEnd: sessionEnd(claims.sessionNotOnOrAfter, now),
    warnings,
  };
}

/** What a sign-in would come to. A test sign-in is told this much. */
export interface SignInPreview {
  /** Undefined for someone new. */
  member: Member | undefined;
  /** The assertion's, under whatever SCIM owns. */
  profile: Profile;
  username: Username;
  warnings: Warning[];
}

interface Decision extends SignInPreview {
  match: MatchResult;
}

function inputOf({ object, issuer, nameId, transient, objectId, username }: VerifiedSignIn): SignInInput {
  return { kind: "sign_in", object, issuer, nameId, transient, objectId, username };
}

/** Throws the refusal, if there is one. It writes nothing, so a test sign-in runs it too, under settings that are not live. */
export function decide(directory: Directory, record: TenantRecord, signIn: VerifiedSignIn, isTest = false): Decision {
  requireCurrentTrust(record, signIn);
  const match = matchPerson(directory, record, inputOf(signIn));
  const { resolution, verdict, tombstones } = match;
  const { refusal, copies } = verdict;
  if (refusal?.code === "not_provisioned") {
    const fix = `Assign them to the app at the IdP, and wait for it to sync. ${howToMatch(directory, record, signIn)}`;
    throw new Refusal(refusal.code, { ...refusal.diagnosis, fix }, refusal);
  }
  if (refusal) throw refusal;
  if (isTest && copies[0]) throw suspension(copies[0]);
  const revokedAt = [
    ...resolution.accounts.map(({ member }) => member?.revokedAt ?? 0),
    ...tombstones.map(({ at }) => at),
  ];
  if (signIn.arrivedAt < Math.max(record.revokedThrough, ...revokedAt)) throw endedOnTheWay();

  const attributes = record.settings.scim && resolution.user?.attributes;
  return {
    match,
    member: resolution.member,
    profile: { ...signIn.profile, ...(attributes && profileFrom(attributes)) },
    username: usernameFor(directory, record, resolution, attributes?.userName ?? signIn.username?.source),
    warnings: [...signIn.warnings, ...signInWarnings(directory, record, signIn, resolution, isTest)],
  };
}

/** Writes a sign-in to the directory. The member may turn out to be suspended, and then it does not count as one. */
export function enter(settling: Settling, decision: Decision, signIn: VerifiedSignIn, browser: string): Member {
  const { directory } = settling;
  const { issuer, nameId, object, objectId, arrivedAt } = signIn;
  const { resolution, verdict, identifiers } = decision.match;
  const { handle, handleSource } = decision.username;
  const member = settle(settling, resolution, verdict, { nameId, object, handle, identifiers }, arrivedAt);
  // Two sign-ins can finish in either order. The profile is the later assertion's.
  const isLatest = arrivedAt >= member.lastSignInAt || resolution.member?.issuer !== issuer;
  if (isLatest) directory.setProfile(member, decision.profile);
  // An IdP whose clock is ahead cannot have issued it after it arrived.
  directory.withdrawnGroups.reassert(member, decision.profile.groups, Math.min(signIn.issuedAt, arrivedAt));
  directory.setSignIn(member, nameId, member.suspended ? 0 : arrivedAt);
  if (handle !== member.handle || handleSource !== member.handleSource)
    directory.setUsername(member, decision.username);
  if (objectId) directory.stableIds.add(member, { issuer, kind: "objectId", value: objectId });
  if (resolution.user?.deactivatedAs && !member.suspended) directory.scimUsers.forgetDeactivation(resolution.user);
  const linkedBy = resolution.linkedBy.member ?? resolution.linkedBy.user;
  directory.identities.link(
    member,
    signIn,
    signIn.sessionEnd,
    browser,
    linkedBy ?? (resolution.member ? "name_id" : "first_sign_in"),
  );
  return directory.byId(member.id) as Member;
}

export function endedOnTheWay(): Refusal {
  return new Refusal("session_expired", {
    problem: "The session ended or was revoked while the sign-in was under way.",
  });
}

function requireCurrentTrust({ instance, idp, settings }: TenantRecord, signIn: VerifiedSignIn): void {
  if (idp?.entityId !== signIn.issuer) {
    const [expected, received] = [quote(idp?.entityId ?? null), quote(signIn.issuer)];
    throw new Refusal("issuer", {
      problem: "The assertion is from the IdP that this tenant had before.",
      expected,
      received,
    });
  }
  const removed = signIn.signers.find((signer) => !idp.certificates.some(({ fingerprint }) => fingerprint === signer));
  if (removed) {
    throw new Refusal("bad_signature", {
      problem: "It is signed with a certificate that has been removed.",
      received: quote(removed),
    });
  }
  if (instance !== signIn.instance || Boolean(settings.managedUsers) !== Boolean(signIn.username)) {
    throw new Refusal("unavailable", { problem: "The tenant's new settings have not reached this location yet." });
  }
}

/** A member keeps the first username that they claimed, whatever the IdP asserts later, unless SCIM gave them one. */
function usernameFor(
  directory: Directory,
  { settings }: TenantRecord,
  { accounts, displaced, member, user }: Resolution,
  source: string | undefined,
): Username {
  // The edge may have judged the name's length by an earlier shortcode.
  const claim = source === undefined ? null : usernameFrom(source, settings);
  const holder = claim?.handle ? directory.byHandle(claim.handle) : undefined;
  const provisioned = settings.scim && accounts.find((one) => user && one.user === user)?.member;
  const named = [provisioned, member, ...accounts.map((one) => one.member)].find((one) => one?.handle);
  if (named) {
    return { handle: named.handle, handleSource: claim && holder?.id === named.id ? claim.source : named.handleSource };
  }
  if (!claim) return { handle: null, handleSource: null };
  if (claim.handle === null) throw new Refusal("username_invalid", claim.invalid);
  if (!holder || displaced.some((one) => one.member?.id === holder.id)) {
    return { handle: claim.handle, handleSource: claim.source };
  }
  throw new Refusal("username_taken", {
    problem: `The name ${quote(claim.handle)} belongs to the member ${holder.id}.`,
    expected: `the NameID ${quote(holder.nameId)} from ${quote(holder.issuer)}`,
    received: `another, with the name made from ${quote(claim.source)}`,
    fix: `Have the IdP send a different username, or unlink that member. After a change of IdP, set inheritAccountsFrom. ${howToMerge(member?.id, holder.id)}`,
  });
}

// What an operator should hear of how people are matched to members.

const MOST_DUPLICATES = 20;

function signInWarnings(
  directory: Directory,
  resolved: ResolvedSettings,
  signIn: SamlSubject,
  { member, user, linkedBy, possibleMatches }: Resolution,
  isTest: boolean,
): Warning[] {
  const warnings: Warning[] = [];
  const namesake = (possibleMatches.length > 0 ? directory.byFoldedNameId(signIn.issuer, signIn.nameId) : []).find(
    ({ id }) => possibleMatches.some((one) => one.member?.id === id),
  );
  if (namesake) {
    const message = `The NameID ${quote(signIn.nameId)} differs only in case from that of the member ${namesake.id}, so they are two members. If they are one person, merge them and set nameId.ignoreCase.`;
    warnings.push({ code: "name_id_case", message });
  }
  const ways: Record<string, string | false> = {
    inheritance: `inheritance from ${quote(member?.issuer ?? null)}`,
    username: "a transient NameID",
    object_id: Boolean(member?.lastSignInAt) && "their object ID",
  };
  const way = ways[linkedBy.member ?? ""];
  if (way) {
    const message = `The member ${member?.id} ${isTest ? "would be" : "was"} re-linked by ${way}.`;
    warnings.push({ code: "relinked", message });
  }
  return user ? warnings : [...warnings, ...unmatched(directory, resolved, signIn)];
}

/** `recent` are the IDs of the members who signed in last. */
export function directoryWarnings(directory: Directory, resolved: ResolvedSettings, recent: () => string[]): Warning[] {
  const issuer = resolved.idp?.entityId ?? "";
  const duplicates = directory.stableIds.duplicates(issuer, MOST_DUPLICATES).map((ids) => ({
    code: "duplicate_members",
    message: `The members ${ids.join(" and ")} have the same object ID, so they are one person, and suspending one shuts out both. ${howToMerge(ids[1], ids[0])}`,
  }));
  const members = (resolved.settings.scim ? recent() : []).map((id) => directory.byId(id));
  const member = members.find((one) => one?.issuer === issuer && one.provisioning === null && !one.suspended);
  if (!member) return duplicates;
  const [objectId] = directory.stableIds.objectIdsOf(member);
  return [...duplicates, ...unmatched(directory, resolved, { ...member, objectId })];
}

type Names = Pick<SamlSubject, "issuer" | "nameId" | "objectId">;

function unmatched(directory: Directory, resolved: ResolvedSettings, names: Names): Warning[] {
  if (!resolved.settings.scim || !directory.scimUsers.hasAny(names.issuer)) return [];
  const message = `People sign in whom no SCIM user matches, so the IdP may not be able to deactivate them. ${howToMatch(directory, resolved, names)}`;
  return [{ code: "scim_unmatched", message }];
}

function howToMatch(
  { scimUsers }: Directory,
  { settings }: ResolvedSettings,
  { issuer, nameId, objectId }: Names,
): string {
  const matched = settings.scim?.nameIdMatches ?? "userName";
  const other = matched === "userName" ? "externalId" : "userName";
  const wouldMatch =
    other === "externalId" ? scimUsers.byExternalId(issuer, nameId)[0] : scimUsers.named(issuer, nameId);
  if (wouldMatch) return `The NameID is a user's ${other}, so set scim.nameIdMatches to "${other}".`;
  const entra = objectId ? " In Entra ID, map externalId from objectId." : "";
  return `The NameID must be a user's ${matched}, as scim.nameIdMatches says.${entra}`;
}
