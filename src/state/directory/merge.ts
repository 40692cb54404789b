/** An operator's word that two members are one person. */
import { quoteAll } from "../../base/diagnosis.ts";
import { Refusal, refuseField } from "../../platform/refusal.ts";
import type { Member } from "./member.ts";
import { profileFrom } from "./provisioned/users.ts";
import { attach, type Settling, unite } from "./settle.ts";

/** Call it in a transaction. The member who stays belongs to the present IdP, `issuer`, if either of the two did. */
export function mergeMembers(present: Settling, duplicate: Member, into: Member): void {
  const { directory, effects } = present;
  if (duplicate.id === into.id)
    throw refuseField("invalid_request", "into", "A member cannot be merged into themselves.");
  const both = [into, duplicate];
  const issuer = duplicate.issuer === present.issuer ? present.issuer : into.issuer;
  const users = both.flatMap((member) => (member.issuer === issuer && directory.scimUsers.of(member)) || []);
  const active = users.filter(({ attributes }) => attributes.active);
  if (active.length > 1) {
    throw new Refusal("conflict", {
      problem: `The members ${duplicate.id} and ${into.id} each have an active SCIM user: ${quoteAll(active.map(({ attributes }) => attributes.userName))}.`,
      fix: "Deactivate one of those users at the IdP, and then merge.",
    });
  }
  const user = active[0] ?? users[0];
  const named = both.find(({ number, handle }) => handle && number === user?.member);

  for (const member of both) effects.putOut(member);
  const member = unite({ ...present, issuer }, into, [duplicate]);
  for (const other of users.filter((one) => one !== user)) {
    directory.stableIds.keepExternalId(member, other);
    directory.scimUsers.detach(other);
  }
  if (user) {
    attach(directory, user, member, "merge");
    directory.setNameAndEmails(member, profileFrom(user.attributes));
    if (named) directory.setUsername(member, named);
  } else if (both.some(({ provisioning }) => provisioning === "deactivated")) {
    directory.setDeactivated(member, true);
  }
  const message = `The member ${duplicate.id} was merged into this one, and the sessions and personal tokens of both ended.`;
  effects.note(member, { type: "member", code: "merged", message });
}
