/** What an operator is told when the rules of identity refuse something, each with its way out. */
import { quote, quoteAll } from "../../base/diagnosis.ts";
import { Refusal } from "../../platform/refusal.ts";
import { MOST_ID_CHANGES } from "./bans.ts";
import type { Account } from "./matching.ts";
import { howToMerge, howToRestore } from "./member.ts";
import type { UsernameClaim } from "./profile.ts";
import type { ScimUser } from "./scim-users.ts";

export function idsChanging(memberId: string): Refusal {
  const diagnosis = {
    problem: `The name of the member ${memberId} has come with another ID, as have those of ${MOST_ID_CHANGES} or more others within a day.`,
    fix: "If the IdP's IDs have changed, have samlgate forget the old ones: samlgate members TENANT --forget-ids. If this is a new person, have the IdP deactivate that member, or release their name.",
  };
  return new Refusal("ids_changing", diagnosis, { memberId });
}

export function reachedBySuspension(memberId: string | undefined, suspendedId: string): Refusal {
  const diagnosis = {
    problem: `The member ${memberId} has had a name of the member ${suspendedId}, who is suspended.`,
    fix: `If they are one person, restore ${suspendedId} to let them in. If they are two: ${howToRestore(memberId)}`,
  };
  return new Refusal("suspended", diagnosis, { memberId });
}

/** `rival` is the account of an active user who has the person's name, and belongs to someone else. */
export function notProvisioned(refusal: Refusal, rival: Account | undefined, howToMatch: string): Refusal {
  const { problem, fix } = refusal.diagnosis;
  if (!rival) return new Refusal(refusal.code, { problem, fix: `${fix} ${howToMatch}` }, refusal);
  const diagnosis = {
    problem: `The SCIM user who has this person's name belongs to the member ${rival.id}, and scim.requireProvisioning is set.`,
    fix: "Wait for the IdP to sync. If that user is this person's by now, release that member's name.",
  };
  return new Refusal(refusal.code, diagnosis, { memberId: rival.id });
}

/** `own` is the account of the person who wants it. */
export function usernameRefused(wanted: UsernameClaim, holder: Account | undefined, own: Account | undefined): Refusal {
  if (wanted.handle === null) return new Refusal("username_invalid", wanted.invalid);
  const diagnosis = {
    problem: `The name ${quote(wanted.handle)} belongs to the member ${holder?.id}.`,
    expected: `the NameID ${quote(holder?.member?.nameId ?? null)} from ${quote(holder?.issuer ?? null)}`,
    received: `another, with the name made from ${quote(wanted.source)}`,
    fix: `Have the IdP send a different username, or release that member's name. After a change of IdP, set inheritAccountsFrom. ${howToMerge(own?.id, holder?.id)}`,
  };
  return new Refusal("username_taken", diagnosis);
}

export function noSuchMember(id: string): Refusal {
  return new Refusal("not_found", { problem: `This tenant has no member ${quote(id)}.` });
}

export function onlyIdpCanRelease({ attributes }: ScimUser): Refusal {
  return new Refusal("conflict", {
    problem: `The IdP has ${attributes.active ? "an ID for" : "deactivated"} the user ${quote(attributes.userName)}, and only it can say who has that name now.`,
    fix: `Have the IdP ${attributes.active ? "rename or deactivate that user, and " : ""}provision the new person. They then get a member of their own.`,
  });
}

export function onlyIdpCanRestore({ attributes }: ScimUser): Refusal {
  return new Refusal("conflict", {
    problem: `The IdP has deactivated the user ${quote(attributes.userName)}. That can be overruled only for a name that an active user has, and a member whose sign-ins have an ID.`,
    fix: `Have the IdP reactivate that user. ${howToMerge()}`,
  });
}

export function bothProvisioned(accounts: Account[]): Refusal {
  const names = quoteAll(accounts.map(({ user }) => user?.attributes.userName ?? null));
  return new Refusal("conflict", {
    problem: `The members ${accounts.map(({ id }) => id).join(" and ")} each have an active SCIM user: ${names}.`,
    fix: "Deactivate one of those users at the IdP, and then merge.",
  });
}
