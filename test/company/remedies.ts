/** What an operator does about a refusal: the one thing that it states for the case, since they know who is who. */

import { patchOf } from "../support/scim.ts";

/** A member can be gone, because it was merged or deleted. */
export const act = ({ tenant }, method, member, path = "", body = undefined) =>
  tenant.api(method, `/members/${member}${path}`, body, [404, 409]);

/** Gives the `text` of the remedy and `run`, which is absent where only the IdP can act. Undefined if there is none. */
export async function remedyFor(company, person, refusal, refusedId) {
  // Someone who lacks only an active user waits for SCIM. If that has refused their user, its refusal says what to do.
  const isOwnMember = company.ownerOf(refusedId) === person && person.activeUsers.get(company.idp);
  const needsUser =
    refusal === "not_provisioned" ||
    (refusal === "suspended" && company.ownerOf(refusedId) !== person) ||
    (refusal === "deprovisioned" && !isOwnMember);
  const error = needsUser ? person.stuckOn : null;
  const [, staleUser] = /of the active user ([\w-]+)/.exec(error) ?? [];
  if (staleUser) return { text: "deactivates their old user", run: () => replaceUser(company, person, staleUser) };
  if (/belongs to the user/.test(error)) return { text: "waits for the IdP to free the name" };

  // Restoring a member whose user the IdP no longer writes to frees their username too, so SCIM's refusal needs no action of its own.
  const isRestorable =
    refusal === "deprovisioned" &&
    /The username/.test(error) &&
    company.ownerOf(refusedId) === person &&
    (await company.tenant.memberOfUser(company.idp.userOf(person))) !== refusedId;
  const memberId = error && !isRestorable ? /member (\w{32})/.exec(error)?.[1] : refusedId;
  // A removal whose user has since gone to someone else is under an ID of its own.
  const isTheirs = memberId && (company.ownerOf(memberId) ?? (person.isMixed && person)) === person;
  const provisioned =
    company.hasScim &&
    (await company.tenant.memberOfUser(company.idp.userOf(person) ?? person.activeUsers.get(company.idp)));
  const isAlsoTheirs = provisioned && company.ownerOf(provisioned) === person;
  const mayMerge =
    (/of the active user/.test(person.stuckOn) || !["deprovisioned", "suspended"].includes(refusal)) &&
    isTheirs &&
    isAlsoTheirs &&
    provisioned !== memberId &&
    (await company.tenant.hasMember(memberId));
  const remedies = {
    "forgets the IDs": (refusal === "ids_changing" || /another ID/.test(error)) && (() => forgetIds(company)),
    "merges their members": mayMerge && (() => merge(company, person, provisioned, memberId)),
    "restores them":
      isTheirs && ["deprovisioned", "suspended"].includes(refusal) && (() => letBackIn(company, person, memberId)),
    "releases the name": memberId && (() => release(company, person, memberId)),
  };
  const [text, run] = Object.entries(remedies).find(([, one]) => one) ?? [];
  // Lifting a removal that was taken for theirs lifts it for the one whom it meant.
  for (const other of person.isMixed ? company.people : []) if (other.isMixed) other.removal = [];
  // Only an ID has to lead to their member once the operator has said who has their name.
  if (run) person.forgetNames();
  return run && { text, run: () => run().then(() => person.stuckOn && company.sync(person, false)) };
}

export async function merge(company, person, from, into) {
  // A member to whom nothing leads any longer passes on nothing that it was once known by.
  const marks = [];
  for (const { id, mark } of person.members)
    if ([from, into].includes(id) && (await company.tenant.canBeFound(id))) marks.push(mark);
  const { ok, status } = await act(company, "POST", from, "/merge", { into });
  if (!ok) return `gives ${status}`;
  company.tally.merges++;
  person.end(from, into);
  for (const [mark, member] of person.keeps) if (member === from) person.keeps.set(mark, into);
  const merged = person.members.filter(({ id }) => id === from || id === into);
  for (const one of [...merged, ...person.suspensions]) if (one.id === from) one.id = into;
  company.told.join(marks);
  person.forgetNames();
  // Only their current name stays, if it is the one that they used last. A username is the one that SCIM has.
  const { idp } = company;
  const isUnsent = idp.nameId === "transient" && person.activeUsers.get(idp) && idp.pending.has(person);
  const isUnused = merged.at(-1)?.name !== person.address && !person.activeUsers.get(idp);
  // The username that stays may have been made from an older name, and the next IdP inherits by it.
  for (const { name } of company.options.managed ? merged : []) {
    const what = `name ${name} at ${idp.vendor}`;
    if (company.told.holderOf(what)) continue;
    company.told.hold(what, person);
    company.told.holderOf(what).isOnlyUsername = true;
  }
  const current = `name ${person.address} at ${idp.vendor} #`;
  for (const name of company.told.namesOf(person))
    name.hasPassedOn ||= isUnsent || isUnused || !name.mark.startsWith(current);
  return `is ${company.nameOf(into)}`;
}

async function replaceUser(company, person, user) {
  await company.idp.scim("PATCH", `Users/${user}`, patchOf("replace", "active", false));
  await company.sync(person, false);
}

/** It may part them from the user that the IdP deactivated. */
async function letBackIn(company, person, member) {
  await act(company, "POST", member, "/restore", { name: person.address });
  for (const name of company.told.namesOf(person)) name.hasPassedOn = true;
  for (const idp of company.idps.values()) company.told.cut(company.told.markOf(`user ${idp.userOf(person)}`, person));
}

/** Names are then all that is left to go by. */
async function forgetIds(company) {
  await company.tenant.api("DELETE", "/stable-ids");
  for (const person of company.people) person.isMistaken ||= person.status === "working";
}

async function release(company, person, member) {
  const owner = company.ownerOf(member);
  if (!(await act(company, "POST", member, "/release-name", { name: person.address })).ok) return;
  owner?.forgetNames();
  // It parts a leaver from a former IdP's user, whose groups are then nobody's.
  if (owner?.wasRemoved && company.formerIdps.length > 0) owner.isMixed = true;
  for (const { vendor } of company.formerIdps) {
    const name = `name ${person.address} at ${vendor}`;
    const mark = company.told.markOf(name, owner);
    // It says nothing about another member of the same person.
    const isAnothers = owner?.members.some((one) => one.id !== member && company.told.connects([one.mark], mark));
    if (mark && !isAnothers) company.told.takeAway(name);
    // A third person's user may have had the name all along, and that is the exception.
    for (const { person: other } of company.told.usersNamed(name))
      if (other !== owner && other !== person) other.isMistaken = true;
  }
}
