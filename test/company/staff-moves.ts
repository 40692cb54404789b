/**
 * What can happen to people. A move is left out only where nothing that the IdP sends could tell two people apart, or
 * could tie one to their past. Each such case is a function here, with its reason.
 */
import { Person } from "./person.ts";

const LABELS = ["Ann", "Ben", "Cat", "Dan", "Eve"];
const NAMES = ["kim", "lee", "max", "pat", "sam", "val"];
const GROUPS = ["admins", "sales", "staff"];

/** Each has the `text` that a history shows, a `kind` by which it is weighted, and `run`. */
export function* staffMoves(company) {
  const { people, idp } = company;
  const label = LABELS.find((one) => !people.some((person) => person.label === one));
  for (const one of LABELS.filter((one) => !people.some((person) => person.label === one))) {
    for (const name of NAMES.filter((name) => isFreeForNewcomer(company, name))) {
      const kind = one !== label ? null : company.holders.has(name) ? "hire a namesake" : "hire";
      yield { kind, text: `${one} is hired as ${name}`, run: () => hire(company, new Person(one), name) };
    }
  }
  for (const person of people) {
    for (const { kind, text, run } of movesOf(company, person)) yield { kind, text: `${person.label} ${text}`, run };
  }
  if (idp.queue.length === 0) return;
  yield { kind: "sync", text: "The IdP syncs one change", run: () => company.sync(false) };
  yield { kind: "retry", text: "The IdP syncs one change, and retries it", run: () => company.sync(true) };
}

function* movesOf(company, person) {
  const { status } = person;
  const others = NAMES.filter((name) => name !== person.name && isFreeFor(company, person, name));
  const become = (next, more) => () => change(company, person, next, more);
  const { family } = company.idp;
  const deletion = { deleted: true, startsAfresh: true };

  if (status === "working") {
    if (!isMistakable(company, person)) yield { kind: "sign in", text: "signs in", run: () => company.signIn(person) };
    for (const name of isPinned(company, person) || renameEscapesSuspension(company, person) ? [] : others) {
      const kind = company.holders.has(name) ? "take a used name" : "rename";
      yield { kind, text: `is renamed ${name}`, run: () => rename(company, person, name) };
    }
    for (const group of GROUPS.filter((one) => one !== person.groups[0])) {
      yield { kind: "transfer", text: `moves to ${group}`, run: () => transfer(company, person, group) };
    }
    yield { kind: "go on leave", text: "goes on leave", run: become("on leave") };
    yield { kind: "leave", text: "leaves", run: become("gone", family === "authentik" ? deletion : {}) };
    return;
  }
  if (isKnownToBeOut(company, person))
    yield { kind: "try", text: "tries to sign in", run: () => company.signIn(person) };
  if (status === "on leave") {
    yield { kind: "return", text: "returns", run: () => rehire(company, person, person.name) };
    return;
  }
  if (status === "gone") {
    const erase =
      family === "Entra ID" ? become("erased", deletion) : () => void Object.assign(person, { status: "erased" });
    yield { kind: "erase", text: "is erased at the IdP", run: erase };
  }
  for (const name of [person.name, ...(isPinned(company, person) ? [] : others)]) {
    if (!isFreeFor(company, person, name) || escapesSuspension(company, person, name)) continue;
    const kind = name === person.name ? "rehire" : "rehire under another name";
    yield { kind, text: `is rehired as ${name}`, run: () => rehire(company, person, name) };
  }
}

// Where the IdP does not say enough.

/** A former IdP still knows them by this name, and inheriting is safe only while a name means the same person at both. */
function isPinned(company, person) {
  return person.leftBehind && company.holders.get(person.name).at(-1) === person;
}

const isInUse = (company, name, except) =>
  company.abandonedNames.has(name) ||
  company.people.some(
    (one) =>
      one !== except && one.name === name && (["working", "on leave"].includes(one.status) || isPinned(company, one)),
  );

/** An IdP gives a newcomer a leaver's inactive user. With nicknames as `externalId`, that looks just like a return. */
function isFreeForNewcomer(company, name) {
  const { userNames, externalId } = company.idp;
  return !isInUse(company, name) && !(externalId === "name" && userNames.has(name));
}

/** SCIM rightly refuses to rename a user to the name of an inactive one. */
function isFreeFor(company, person, name) {
  const holder = company.idp.userNames.get(name);
  return !isInUse(company, name, person) && (!holder || (holder === person && name === person.name));
}

/** SCIM has yet to hear that their name has left someone else, and their sign-in would not show the difference. */
function isMistakable(company, person) {
  const { idp } = company;
  const rivals = idp.queue.filter(
    (change) => change.person !== person && [change.name, change.formerName].includes(person.name),
  );
  if (rivals.some(({ inherits }) => inherits) && company.assertsName) return true;
  if (!idp.assertsObjectId) return idp.nameId !== "id" && rivals.length > 0;
  // An object ID tells them only from someone whose own has been seen. A link to a user alone can be undone later.
  if (idp.externalId === "name") return rivals.some(({ person: rival, id }) => rival.matchedAs !== id);
  return rivals.some(({ person: rival, id }) => rival.members.length > 0 && rival.keptAs !== id);
}

/** A leaver's sign-in can be held against samlgate if it bears something that the removal did, and no one else's since. */
function isKnownToBeOut(company, person) {
  const { idp, holders } = company;
  if (!company.isSynced(person)) return false;
  const { id } = company.accountOf(person);
  const hasName = holders.get(person.name).at(-1) === person;
  if (person.provisionedAs !== id) return hasName && company.assertsName && person.inheritable;
  return hasName || (idp.assertsId && (idp.externalId === "id" || person.matchedAs === id));
}

/** Whether a leaver who comes back under `name` is, to SCIM, the account or the user that it knew. */
function isSameAccount(company, person, name) {
  const { idp } = company;
  if (person.status === "erased") return false;
  if (person.provisionedAs !== company.accountOf(person).id)
    return person.inheritable && hasOwnName(company, person, name);
  const keptUser = idp.userNames.get(person.name) === person && (name === person.name || idp.family === "Entra ID");
  return keptUser || company.hasStableId(person);
}

const hasOwnName = (company, person, name) => name === person.name && company.holders.get(name).at(-1) === person;

/** No suspension could follow someone to both a new account and a new name. */
function escapesSuspension(company, person, name) {
  if (name !== person.name && renameEscapesSuspension(company, person)) return true;
  if (!person.suspended || isSameAccount(company, person, name)) return false;
  return company.idp.unmatched || !hasOwnName(company, person, name);
}

/** A user whose `externalId` changes between a deactivation and the next sign-in is taken for a new hire. */
const looksLikeNewHire = (company, person) => company.idp.externalId === "name" && person.wasDeactivated;

/** Only an object ID that has been seen could show that such a new hire is the suspended person. */
const renameEscapesSuspension = (company, person) =>
  person.suspended && looksLikeNewHire(company, person) && person.matchedAs !== company.accountOf(person).id;

// The moves themselves.

function giveName(company, person, name) {
  Object.assign(person, { name, cleared: false });
  company.holders.set(name, [...(company.holders.get(name) ?? []), person]);
}

export function provision(company, person, more) {
  company.idp.userNames.set(person.name, person);
  if (more.startsAfresh && person.wasSuspended) person.bannedTwice = true;
  if (more.startsAfresh) {
    for (const idp of company.idps.values())
      idp.knowsAbandonedMember ||= idp.links.has(company.accountOf(person, idp).id);
  }
  person.provisionedAs = company.accountOf(person).id;
  company.announce(person, more);
}

function hire(company, person, name) {
  company.people.push(person);
  giveName(company, person, name);
  provision(company, person, { hired: true });
}

function rename(company, person, name) {
  const { idp } = company;
  const formerName = person.name;
  // Entra ID sends an account as it is now. That loses nothing once a sign-in has tied its object ID to their member.
  const isTied = idp.assertsObjectId && company.hasStableId(person) && person.keptAs === company.accountOf(person).id;
  if (isTied) idp.queue = idp.queue.filter((change) => change.person !== person || !change.inherits);
  idp.userNames.delete(formerName);
  giveName(company, person, name);
  provision(company, person, { formerName, startsAfresh: looksLikeNewHire(company, person) });
}

function transfer(company, person, group) {
  person.groups = [group];
  company.announce(person);
}

function change(company, person, status, more = {}) {
  const { userNames } = company.idp;
  Object.assign(person, { status, wasDeactivated: true });
  if (more.deleted && userNames.get(person.name) === person) userNames.delete(person.name);
  if (more.deleted && person.suspended) Object.assign(person, { bannedTwice: true, cleared: false });
  // An IdP says nothing of an account that it never provisioned.
  if (person.provisionedAs === company.accountOf(person).id) company.announce(person, more);
}

function rehire(company, person, name) {
  const { userNames } = company.idp;
  const isSame = isSameAccount(company, person, name);
  const formerName = name === person.name ? undefined : person.name;
  const more = {
    formerName,
    rehired: person.status !== "on leave",
    inherits: person.provisionedAs !== company.accountOf(person).id,
    startsAfresh: !isSame || (formerName && looksLikeNewHire(company, person)),
  };
  if (isSame && userNames.get(person.name) === person) userNames.delete(person.name);
  if (person.status === "erased") person.accounts++;
  Object.assign(person, { status: "working", leftBehind: Boolean(person.parked) });
  giveName(company, person, name);
  provision(company, person, more);
}
