/** An operator's word that two members are one person. */
import { quoteAll } from "../../base/diagnosis.ts";
import { Refusal, refuseField } from "../../platform/refusal.ts";
import type { Member } from "./member.ts";
import { profileFrom } from "./scim-users.ts";
import { leaveBans, type Settling, unite } from "./settle.ts";
import { identifiers } from "./tombstones.ts";

/** Call it in a transaction. It returns the member who stays, who belongs to the present IdP if either of the two did. */
export function mergeMembers(present: Settling, duplicate: Member, into: Member): Member {
  const { directory, effects } = present;
  const { identities, scimUsers, stableIds } = directory;
  if (duplicate.id === into.id)
    throw refuseField("invalid_request", "into", "A member cannot be merged into themselves.");
  const both = [into, duplicate];
  const issuer = duplicate.issuer === present.issuer ? present.issuer : into.issuer;
  const here = both.filter((member) => member.issuer === issuer).sort((a, b) => b.lastSignInAt - a.lastSignInAt);
  const users = both.flatMap((member) => (here.includes(member) && scimUsers.of(member)) || []);
  const active = users.filter(({ attributes }) => attributes.active);
  if (active.length > 1) {
    throw new Refusal("conflict", {
      problem: `The members ${duplicate.id} and ${into.id} each have an active SCIM user: ${quoteAll(active.map(({ attributes }) => attributes.userName))}.`,
      fix: "Deactivate one of those users at the IdP, and then merge.",
    });
  }
  const user = active[0] ?? users[0];
  const provisioned = here.find(({ number }) => number === user?.member);
  // With transient NameIDs only the username leads to a member, so the one that they last signed in with must stay.
  const knownByUsername = here.filter((one) => one.handle && !identities.hasPersistent(one));
  const named = provisioned ?? knownByUsername.find((one) => one === here[0]);
  // The other's object ID would make the user look like someone else's, whom only a name had linked.
  const identified = here.filter((one) => stableIds.objectIdsOf(one).length > 0);
  const isVouchedFor = identified.length > 0 && !identified.some((one) => one === provisioned);

  for (const member of both) effects.putOut(member);
  const member = unite({ ...present, issuer }, into, [duplicate]);
  for (const one of users) {
    if (one !== user || isVouchedFor) stableIds.keepExternalId(member, one);
    if (one !== user) scimUsers.detach(one);
  }
  if (named?.handle) directory.setUsername(member, named);
  if (user) {
    scimUsers.attach(user, member, "merge");
    directory.setDeactivated(member, false);
    directory.setNameAndEmails(member, profileFrom(user.attributes));
  } else if (both.some(({ provisioning }) => provisioning === "deactivated")) {
    directory.setDeactivated(member, true);
  }
  const merged = directory.byId(member.id) as Member;
  const freed = knownByUsername.filter(({ handle }) => handle !== merged.handle);
  leaveBans(present, merged, identifiers("NameID", ...freed.map(({ handleSource }) => handleSource)));
  const message = `The member ${duplicate.id} was merged into this one, and the sessions and personal tokens of both ended.`;
  effects.note(member, { type: "member", code: "merged", message });
  return merged;
}
