/** What an IdP is told when the rules of identity refuse a write, each with its way out. */
import { quote } from "../../base/diagnosis.ts";
import { ScimError } from "../../protocol/scim/errors.ts";
import type { UserAttributes } from "../../protocol/scim/resources.ts";
import type { Account } from "./matching.ts";
import { howToMerge } from "./member.ts";
import type { UsernameClaim } from "./profile.ts";
import type { ScimUser } from "./scim-users.ts";

/** `own` is the account of the person who wants it. */
export function usernameNotFree(
  wanted: UsernameClaim,
  holder: Account | undefined,
  own: Account | undefined,
): ScimError {
  if (wanted.handle === null) {
    const { problem, expected } = wanted.invalid;
    return new ScimError("invalidValue", problem, `Map a userName whose part before the @ makes ${expected}.`);
  }
  return new ScimError(
    "uniqueness",
    `The username ${quote(wanted.handle)}, made from ${quote(wanted.source)}, belongs to the member ${holder?.id}.`,
    `Send another userName, or release that member's name. If this is the same person, make the user match their NameID. ${howToMerge(own?.isKnown ? own.id : undefined, holder?.id)}`,
  );
}

/** `identified` is the rival's account, where it is their ID that is wanted and not their name. */
export function userNotUnique(
  { userName, externalId = "" }: UserAttributes,
  rival: ScimUser,
  identified?: Account,
): ScimError {
  const whose = identified?.id ? `, who is the member ${identified.id}` : "";
  const problem = identified
    ? `The externalId ${quote(externalId)} is a stable ID of the active user ${rival.id}${whose}.`
    : `The userName ${quote(userName)} belongs to the user ${rival.id}.`;
  return new ScimError("uniqueness", problem, "Update that user, or rename or deactivate it first.");
}
