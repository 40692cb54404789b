/**
 * Who a person is. A sign-in, a SCIM write, a test sign-in and a preview all ask `resolve`, which is pure: it is handed
 * what the arrival says and the accounts that may be the person's, and it reads and writes nothing.
 *
 * It tries the accounts from the strongest evidence to the weakest, and each that `rules.ts` admits joins the person.
 * Because a sign-in and a write go through the same steps, it does not matter which comes first.
 */
import { foldCase } from "../../base/text.ts";
import type { Settings } from "../tenants/record.ts";
import { type Account, type Arrival, has, idIn, isPresent, type WriteArrival } from "./arrival.ts";
import { hasAnotherObjectId, hasSameId, hasThatObjectId, outranks, type Person, userOf } from "./evidence.ts";
import type { LinkedBy, Member } from "./member.ts";
import {
  conflicts,
  isLookalike,
  isReused,
  isRevived,
  losesName,
  mayJoin,
  strongestFirst,
  survivorOf,
} from "./rules.ts";
import { nameIdOf, type ScimUser } from "./scim-users.ts";

export interface Resolution {
  /** The accounts that are this person's. None for someone new. */
  accounts: Account[];
  /** The one of their members whose ID stays. The others are merged into it. */
  member: Member | undefined;
  /** The one of their SCIM users that speaks for them. */
  user: ScimUser | undefined;
  /** What led to the member and to the user, unless the arrival already had them. */
  linkedBy: { member: LinkedBy | null; user: LinkedBy | null };
  /** Other people's accounts that had a name or a SCIM user which is now this person's. */
  displaced: Account[];
  /** Accounts that were not joined, although no stable ID shows them to be someone else's. */
  lookalikes: Account[];
  /** An account whose active user claims this person too, so that the arrival must be refused. */
  conflict: Account | undefined;
  /** For a POST, the inactive user that it brings back. */
  revives: ScimUser | undefined;
  /** For a POST, the users from before an upgrade that give way to it. */
  replaces: ScimUser[];
  /** For a write, whether the IdP has given the user to someone else. */
  reused: boolean;
}

const NOBODY: Account = { standing: "present", clues: [], stableIds: [], nameIds: [], exemptFrom: [] };

export function resolve(arrival: Arrival, candidates: Account[], settings: Settings): Resolution {
  const person: Person = { arrival, settings, accounts: [] };
  const { accounts, dispossessed, reused } =
    arrival.kind === "write" ? startWrite(person, arrival, candidates) : startSignIn(person, candidates);
  const others: Account[] = [];
  for (const account of strongestFirst(person, accounts)) {
    if (mayJoin(person, account)) join(person, account);
    else others.push(account);
  }
  const kept = survivorOf(person);
  const displaced = [...dispossessed, ...others.filter((account) => losesName(person, account))];
  return {
    accounts: person.accounts,
    member: kept?.member,
    user: person.speaker?.user,
    linkedBy: { member: linkOf(person, kept), user: linkOf(person, person.speaker) },
    displaced,
    lookalikes: others.filter((account) => !displaced.includes(account) && isLookalike(person, account)),
    conflict: [...others, ...dispossessed].find((account) => conflicts(person, account)),
    revives: accounts.find((account) => isRevived(person, account))?.user,
    replaces: person.accounts.flatMap((one) => (isPresent(one) && !userOf(person, one) && one.user) || []),
    reused,
  };
}

interface Start {
  /** Those that are still to be tried. */
  accounts: Account[];
  /** Those whose member turns out not to be the person whom their user stands for. */
  dispossessed: Account[];
  reused: boolean;
}

/** A link that a name made is provisional: an object ID takes its user from a member who has another. */
function startSignIn(person: Person, candidates: Account[]): Start {
  const id = idIn(person.arrival);
  const dispossessed = candidates.filter(
    (one) => id !== undefined && userOf(person, one)?.attributes.externalId === id && hasAnotherObjectId(person, one),
  );
  const accounts = candidates.map((one) => (dispossessed.includes(one) ? { ...NOBODY, user: one.user } : one));
  return { accounts, dispossessed, reused: false };
}

/** The person begins as the written user, with its member unless that is someone else now. */
function startWrite(person: Person, arrival: WriteArrival, candidates: Account[]): Start {
  const { before, user } = arrival;
  const own = candidates.find((one) => has(one, "own")) ?? NOBODY;
  const reused = isReused(person, arrival, own);
  const isObjectId = candidates.some((one) => hasThatObjectId(person, one));
  const parts = reused || (isObjectId && hasAnotherObjectId(person, own));
  // A rename gives up the old NameID.
  const [was, is] = [before, user].map((one) => one && foldCase(nameIdOf(one, person.settings) ?? ""));
  const nameIds = own.nameIds.filter((nameId) => was === is || foldCase(nameId) !== was);
  join(person, { ...(parts ? NOBODY : { ...own, nameIds }), user, clues: ["own"] });
  return { accounts: candidates.filter((one) => one !== own), dispossessed: parts ? [own] : [], reused };
}

function join(person: Person, account: Account): void {
  person.accounts.push(account);
  if (userOf(person, account) && !(person.speaker && outranks(person, person.speaker, account)))
    person.speaker = account;
}

function linkOf(person: Person, account: Account | undefined): LinkedBy | null {
  const { arrival, settings } = person;
  if (!account || has(account, "own")) return null;
  if (!isPresent(account)) return "inheritance";
  if (hasSameId(person, account)) {
    return arrival.kind === "sign_in" || hasThatObjectId(person, account) ? "object_id" : "external_id";
  }
  if (has(account, "username")) return "username";
  return settings.scim?.nameIdMatches === "externalId" ? "external_id" : "user_name";
}
