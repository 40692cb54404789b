/** What an operator does: set the tenant up, act on members, and change IdP. */
import { Idp, VENDORS } from "./idp.ts";
import { provision } from "./staff-moves.ts";

const OPTIONS = {
  managed: "The tenant has managed users",
  requiresProvisioning: "The tenant requires provisioning",
  scimGroups: "The tenant takes groups from SCIM",
  vouches: "The tenant sets externalIdIsStable where that is true",
};

export function* setUpMoves(company) {
  const { options, release } = company;
  for (const [option, text] of Object.entries(OPTIONS)) {
    if (options[option] || (release && option === "vouches")) continue;
    yield { kind: "option", text, run: () => void Object.assign(options, { [option]: true }) };
  }
  for (const vendor of vendorsFor(company)) {
    yield { kind: "connect", text: `The tenant connects ${vendor}`, run: () => connect(company, vendor) };
  }
}

export function* operatorMoves(company) {
  for (const person of company.people) yield* movesOn(company, person);
  const { idp, parkedAt, options } = company;
  if (idp.queue.length > 0 || idp.unmatched || company.hasReturned) return;
  // Once people have members at two IdPs, the only change is back. After any other, either member would be right.
  const vendors = parkedAt ? [parkedAt.vendor] : vendorsFor(company);
  for (const vendor of vendors.filter((one) => one !== idp.vendor && !VENDORS[one].unmatched)) {
    const [text, isKnown] = [`The tenant changes to ${vendor}`, company.idps.has(vendor)];
    // Someone's ID there would lead to a member that they have since left, and their name to the one that they have.
    if (company.idps.get(vendor)?.knowsAbandonedMember && !parkedAt) continue;
    const kind = isKnown ? "change back" : "change IdP";
    yield { kind, text: `${text}, inheriting`, run: () => changeIdp(company, vendor, true) };
    // Without inheriting, a managed user's old member would keep their username.
    if (isKnown || options.managed) continue;
    yield { kind: "start afresh", text: `${text}, not inheriting`, run: () => changeIdp(company, vendor, false) };
  }
}

/** An earlier release has no `nameIdMatches`. Transient NameIDs need managed users, and unmatched ones need no match. */
function vendorsFor({ options, release }) {
  return Object.keys(VENDORS).filter((vendor) => {
    const { settings, nameId, unmatched } = VENDORS[vendor];
    if (unmatched) return !options.managed && !options.requiresProvisioning && !options.scimGroups;
    return !(release && settings) && (nameId !== "transient" || options.managed);
  });
}

function* movesOn(company, person) {
  const { label, members, suspended } = person;
  const [latest, earlier] = members.toReversed();
  if (suspended) yield { kind: "restore", text: `The operator restores ${label}`, run: () => restore(company, person) };
  // The operator acts on the member whom apps know, which must be one that the person is going to keep.
  if (!latest || company.unsent(person).some(({ startsAfresh }) => startsAfresh)) return;
  if (!person.member) return;
  yield { kind: "unlink", text: `The operator unlinks ${label}`, run: () => unlink(company, person) };
  if (!suspended)
    yield { kind: "suspend", text: `The operator suspends ${label}`, run: () => suspend(company, person) };
  if (!earlier || company.release || person.status !== "working") return;
  for (const [which, from, into] of [
    ["earlier member into the later", earlier, latest],
    ["later member into the earlier", latest, earlier],
  ]) {
    yield {
      kind: "merge",
      text: `The operator merges ${label}'s ${which}`,
      run: () => merge(company, person, from, into),
    };
  }
}

function end(person, members, kinds = ["session", "token"]) {
  for (const one of person.credentials) if (members.includes(one.member) && kinds.includes(one.kind)) one.over = true;
}

/** A member can be gone, because it was merged or its user was given to a namesake. */
const act = ({ tenant }, method, member, path = "", body = undefined, also = []) =>
  tenant.api(method, `/members/${member}${path}`, body, [404, ...also]);

async function suspend(company, person) {
  const member = company.isSynced(person) ? person.member : person.members.at(-1);
  if (!(await act(company, "POST", member, "/suspend")).ok) return "finds no such member";
  Object.assign(person, { suspensions: [member], wasSuspended: true });
  end(person, [member], ["session"]);
  return `is ${company.nameOf(member)}`;
}

async function restore(company, person) {
  for (const member of person.members) {
    if (!person.parked?.members.includes(member)) await act(company, "POST", member, "/restore");
  }
  person.suspensions = [];
}

async function unlink(company, person) {
  for (const member of person.members) await act(company, "DELETE", member);
  end(person, person.members);
  Object.assign(person, {
    member: null,
    members: [],
    suspensions: [],
    signedInAs: null,
    keptAs: null,
    matchedAs: null,
  });
  if (person.parked) person.parked = { member: null, members: [], suspensions: [] };
}

async function merge(company, person, from, into) {
  // A user that a former IdP left active counts as an active one.
  const { ok, status } = await act(company, "POST", from, "/merge", { into }, company.idps.size > 1 ? [409] : []);
  if (!ok) return `gives ${status}`;
  company.tally.merges++;
  end(person, [from, into]);
  const { parked } = person;
  const suspensions = [...person.suspensions, ...(parked?.suspensions ?? [])];
  if (suspensions.includes(from) || suspensions.includes(into)) person.suspensions = [into];
  if ([from, into].includes(person.member)) person.member = into;
  if (parked?.members.some((one) => one === from || one === into)) {
    person.parked = { member: null, members: [], suspensions: [] };
  }
  person.members = [...person.members.filter((one) => one !== from && one !== into), into];
  return `is ${company.nameOf(into)}`;
}

async function connect(company, vendor, inheritAccountsFrom) {
  const { options, idps } = company;
  if (!idps.has(vendor)) idps.set(vendor, new Idp(vendor));
  const idp = idps.get(vendor);
  idp.scim = await company.tenant.connect(idp.entityId, {
    inheritAccountsFrom,
    managedUsers: options.managed && { shortcode: "corp" },
    scim: {
      requireProvisioning: options.requiresProvisioning,
      groupsFrom: options.scimGroups && "scim",
      externalIdIsStable: (options.vouches && idp.externalId === "id") || undefined,
      ...idp.settings,
    },
  });
  company.idp = idp;
}

async function changeIdp(company, vendor, inherits) {
  const former = company.idp;
  await connect(company, vendor, inherits ? former.entityId : undefined);
  Object.assign(company, { hasReturned: Boolean(company.parkedAt), parkedAt: inherits ? null : former });
  for (const [name, person] of former.userNames) {
    if (name !== person.name) company.abandonedNames.add(name);
    else if (inherits && person.status === "working") former.userNames.delete(name);
  }
  for (const person of company.people) {
    end(person, person.members);
    const { member, members, suspensions, parked, status } = person;
    if (parked) {
      person.member = parked.member;
      person.suspensions = [...suspensions, ...parked.suspensions];
    }
    if (!inherits) Object.assign(person, { member: null, suspensions: [] });
    person.parked = inherits ? null : { member, members, suspensions };
    const inheritable = inherits && (!parked || person.provisionedAs.startsWith(`${former.entityId}:`));
    Object.assign(person, {
      inheritable,
      keptAs: null,
      leftBehind: !inherits || Boolean(parked) || status !== "working",
    });
    if (status === "working") provision(company, person, { inherits });
    // An IdP that is connected again catches up on those who have gone meanwhile.
    else if (company.idp.links.has(company.accountOf(person).id)) company.announce(person);
  }
}
