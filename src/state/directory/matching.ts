/** Which member a sign-in belongs to. An email address never decides that. */
import { foldCase } from "../../base/case.ts";
import { quote } from "../../base/diagnosis.ts";
import type { Setup } from "../tenants/record.ts";
import type { Directory } from "./directory.ts";
import { type Member, shutOut } from "./member.ts";
import type { VerifiedSignIn } from "./sign-in.ts";

export interface Match {
  member: Member;
  /** How a NameID that is new reached this member. */
  relinkedBy?: string;
}

/** `holder` is the member who has the username that this sign-in claims. */
export function findMember(
  directory: Directory,
  setup: Setup,
  signIn: VerifiedSignIn,
  holder: Member | undefined,
): Match | undefined {
  return (
    byIdentity(directory, setup, signIn) ??
    byTransientUsername(signIn, holder) ??
    byInheritance(directory, setup, signIn, holder)
  );
}

function byIdentity(directory: Directory, setup: Setup, { object, issuer, nameId }: VerifiedSignIn): Match | undefined {
  const member = directory.byObject(object) ?? byNameId(directory, setup, issuer, nameId);
  return member && { member };
}

function byNameId(directory: Directory, { settings }: Setup, issuer: string, nameId: string): Member | undefined {
  const exact = directory.byNameId(issuer, nameId);
  if (exact || !settings.nameId?.ignoreCase) return exact;
  // A former IdP may have had two such members, and then neither is more likely than the other.
  const [only, another] = directory.byFoldedNameId(issuer, nameId);
  return another ? undefined : only;
}

/**
 * A transient NameID is new each time, so a managed user is known by the raw value that their username came from. For a
 * provisioned one that is their `userName`, which has no case.
 */
function byTransientUsername(
  { transient, issuer, username }: VerifiedSignIn,
  holder: Member | undefined,
): Match | undefined {
  if (!transient || !username || holder?.issuer !== issuer) return undefined;
  const { provisioning, handleSource } = holder;
  const same = provisioning
    ? foldCase(handleSource ?? "") === foldCase(username.source)
    : handleSource === username.source;
  return same ? { member: holder, relinkedBy: "a transient NameID" } : undefined;
}

/**
 * A former IdP's member, by username and then by NameID. One who is shut out is found even when their account can no
 * longer be taken over, or their NameID has changed its case, so that admission refuses them.
 */
function byInheritance(
  directory: Directory,
  setup: Setup,
  { nameId }: VerifiedSignIn,
  holder: Member | undefined,
): Match | undefined {
  const { claimable, binding } = directory.predecessors.under(setup);
  const found = [holder, ...binding.map((issuer) => byNameId(directory, setup, issuer, nameId))].filter(
    (member): member is Member => member !== undefined && binding.includes(member.issuer),
  );
  const member =
    found.find((one) => claimable.includes(one.issuer) || shutOut(one)) ??
    binding.flatMap((issuer) => directory.byFoldedNameId(issuer, nameId)).find(shutOut);
  return member && { member, relinkedBy: `inheritance from ${quote(member.issuer)}` };
}
