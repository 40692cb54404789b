/** What an operator does: set the tenant up, run SCIM, act on members, and change IdP. */
import { Idp, VENDORS } from "./idp.ts";
import { act, merge } from "./remedies.ts";

const OPTIONS = {
  managed: "The tenant has managed users",
  requiresProvisioning: "The tenant requires provisioning",
  scimGroups: "The tenant takes groups from SCIM",
};

export function* setUpMoves(company) {
  const { options } = company;
  for (const [option, text] of Object.entries(OPTIONS)) {
    if (!options[option]) yield { kind: "option", text, run: () => void Object.assign(options, { [option]: true }) };
  }
  for (const vendor of vendorsFor(company)) {
    const text = `The tenant connects ${vendor}`;
    yield { kind: "connect", text, run: () => connect(company, vendor, true) };
    if (!VENDORS[vendor].externalId) continue;
    yield { kind: "connect without SCIM", text: `${text}, without SCIM`, run: () => connect(company, vendor, false) };
  }
}

export function* operatorMoves(company) {
  const { idp, hasScim } = company;
  for (const person of company.people) yield* movesOn(company, person);
  if (idp.externalId) {
    const [kind, run] = [hasScim ? "SCIM off" : "SCIM on", () => connect(company, idp.vendor, !hasScim)];
    yield { kind, text: `The operator turns ${kind}`, run };
  }
  if (hasScim) {
    yield { kind: "re-sync", text: "The IdP forgets its users and starts again", run: () => resync(company, true) };
  }
  const mappings = { nickname: "nicknames", id: "object IDs", guid: "another GUID" };
  for (const [externalId, what] of hasScim && idp.family === "Entra ID" && idp.nameId === "name"
    ? Object.entries(mappings)
    : []) {
    const run = () => remap(company, externalId);
    if (externalId !== idp.externalId) yield { kind: "remap", text: `The IdP maps externalId from ${what}`, run };
  }
  for (const vendor of vendorsFor(company).filter((one) => one !== idp.vendor)) {
    const [text, kind] = [`The tenant changes to ${vendor}`, company.idps.has(vendor) ? "change back" : "change IdP"];
    yield { kind, text: `${text}, inheriting`, run: () => changeIdp(company, vendor, true) };
    yield { kind: "start afresh", text: `${text}, not inheriting`, run: () => changeIdp(company, vendor, false) };
  }
}

/** Only a managed user's username can stand for a transient NameID. */
function vendorsFor({ options }) {
  return Object.keys(VENDORS).filter((vendor) => VENDORS[vendor].nameId !== "transient" || options.managed);
}

function* movesOn(company, person) {
  const { label, members, suspensions } = person;
  const [latest, earlier] = members.toReversed();
  if (!latest) return;
  const [kind, run] = suspensions.length > 0 ? ["restore", restore] : ["suspend", suspend];
  yield { kind, text: `The operator ${kind}s ${label}`, run: () => run(company, person) };
  yield { kind: "unlink", text: `The operator unlinks ${label}`, run: () => unlink(company, person) };
  if (!earlier || earlier.id === latest.id) return;
  for (const [which, from, into] of [
    ["earlier member into the later", earlier, latest],
    ["later member into the earlier", latest, earlier],
  ]) {
    const text = `The operator merges ${label}'s ${which}`;
    yield { kind: "merge", text, run: () => merge(company, person, from.id, into.id) };
  }
}

async function suspend(company, person) {
  // The operator suspends the member that is in use, or else every one that apps have met.
  const isInUse = person.credentials.some(
    ({ kind, member }) => kind === "session" && member === person.members.at(-1).id,
  );
  let members = isInUse ? person.members.slice(-1) : person.members;
  // Where their pages say that nobody can sign in as those, the operator looks for the one that their user has.
  const { tenant, idp, told } = company;
  if (!(await Promise.all(members.map(({ id }) => tenant.canBeFound(id)))).includes(true)) {
    const user = person.activeUsers.get(idp) ?? idp.userOf(person);
    const [id, mark] = [await tenant.memberOfUser(user), told.markOf(`user ${user}`, person)];
    members = id && mark && company.ownerOf(id) === person && !person.isMixed ? [{ id, mark }] : [];
  }
  for (const member of members) {
    if ((await act(company, "POST", member.id, "/suspend")).ok) person.suspensions.push({ ...member });
  }
  person.end(...person.suspensions.map(({ id }) => id));
  return person.suspensions.map(({ id }) => company.nameOf(id)).join(" and ");
}

async function restore(company, person) {
  for (const id of new Set(person.suspensions.map(({ id }) => id))) await act(company, "POST", id, "/restore");
  person.suspensions = [];
}

/** samlgate then knows nothing of them, but for the user that the IdP has. */
async function unlink(company, person) {
  const { told } = company;
  for (const { id, mark } of person.members) {
    if ((await act(company, "DELETE", id)).ok) person.end(id);
    told.cut(mark);
  }
  // Their user goes to whoever next signs in under its name.
  for (const name of told.namesOf(person)) name.isOnlyWritten = true;
  if (company.idp.pending.has(person)) for (const one of company.people) one.isMixed = true;
  Object.assign(person, { members: [], suspensions: [], keeps: new Map(), removal: [], isMixed: true });
}

/** A user whose ID becomes another is rightly taken for a new person, who has neither their groups nor their suspension. */
function remap(company, externalId) {
  company.idp.externalId = externalId;
  for (const person of company.people) person.isMistaken ||= person.isMixed;
  for (const person of company.idp.hasSentGuids || externalId === "guid" ? company.people : []) {
    person.isMixed = true;
    person.forgetNames();
    person.isMistaken ||= person.suspensions.length > 0 || person.isGuest;
  }
  // A guest's inactive user that comes back with its first ID could as well be a namesake's.
  for (const one of company.people) one.isMixed ||= one.isGuest && one.wasRemoved && !one.activeUsers.get(company.idp);
  company.idp.hasSentGuids ||= externalId === "guid";
  resync(company, false);
}

function resync(company, forgets) {
  if (forgets) company.idp.links.clear();

  for (const person of company.people) company.announce(person);
}

async function connect(company, vendor, wantsScim, inheritAccountsFrom = company.inheritsFrom) {
  const { options, idps } = company;
  if (!idps.has(vendor)) idps.set(vendor, Object.assign(new Idp(vendor), { pending: new Set(company.people) }));
  const idp = idps.get(vendor);
  const hasScim = wantsScim && Boolean(idp.externalId);
  const scim = { requireProvisioning: options.requiresProvisioning, groupsFrom: options.scimGroups && "scim" };
  idp.scim = await company.tenant.connect(idp.entityId, {
    inheritAccountsFrom: inheritAccountsFrom ?? undefined,
    managedUsers: options.managed && { shortcode: "corp" },
    scim: hasScim ? { ...scim, ...idp.settings } : undefined,
  });
  options.needsMatch = options.requiresProvisioning || options.managed;
  Object.assign(company, { idp, hasScim, inheritsFrom: inheritAccountsFrom });
}

async function changeIdp(company, vendor, inherits) {
  const former = company.idp;
  await connect(company, vendor, true, inherits ? former.entityId : null);
  company.formerIdps = inherits
    ? [...new Set([former, ...former.predecessors])].filter((one) => one !== company.idp)
    : [];
  company.idp.predecessors.push(...company.formerIdps);
  for (const person of company.people) {
    person.end(...person.members.map(({ id }) => id));
    company.announce(person);
    person.isMistaken ||= person.isMixed;
    for (const name of company.told.namesOf(person)) name.hasPassedOn ||= name.mark.includes(` at ${vendor} #`);
    // An IdP that has a user for them has its own word on them.
    if (company.idp.userOf(person)) person.removal = [];
    for (const mark of person.keeps.keys())
      if (mark.startsWith("name") && !mark.includes(` at ${former.vendor} #`)) person.keeps.delete(mark);
    if (inherits) continue;
    // The operator has said that a name does not mean the same person at both.
    person.removal = [];
    person.forgetNames();
  }
}
