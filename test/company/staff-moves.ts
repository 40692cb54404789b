/** What can happen to people. Anything that an IdP allows can: it asks only that no two accounts have one name at once. */
import { Person } from "./person.ts";

const LABELS = ["Ann", "Ben", "Cat", "Dan", "Eve", "Gus"];
const NAMES = ["kim", "lee", "max", "pat", "sam", "val", "zed"];
const TEAMS = ["admins", "sales", "staff"];

/** Each has the `text` that a history shows, a `kind` by which it is weighted, and `run`. One that `isAtIdp` needs no tenant. */
export function* staffMoves(company) {
  const { people, idp, usedNames } = company;
  const isHere = ({ status }) => status === "working" || status === "on leave";
  const free = NAMES.filter((name) => !people.some((one) => one.name === name && isHere(one)));
  const unhired = LABELS.filter((label) => !people.some((person) => person.label === label));
  for (const label of unhired) {
    for (const name of free) {
      const kind = label !== unhired[0] ? null : usedNames.has(name) ? "hire a namesake" : "hire";
      yield {
        kind,
        isAtIdp: true,
        text: `${label} is hired as ${name}`,
        run: () => hire(company, new Person(label, false), name),
      };
      if (!idp.hasGuests || company.options.needsMatch) continue;
      const run = () => hire(company, new Person(label, true), name);
      yield { kind: kind && "invite", isAtIdp: true, text: `${label} is invited as ${name}`, run };
    }
  }
  for (const person of people) {
    for (const move of movesOf(company, person, free)) {
      yield { ...move, isAtIdp: !["sign in", "try"].includes(move.kind), text: `${person.label} ${move.text}` };
    }
  }
  for (const [index, person] of company.hasScim ? [...idp.pending].entries() : []) {
    const [text, isNext] = [`The IdP sends ${person.label}`, index === 0];
    yield { kind: isNext ? "sync" : "sync out of turn", text, person, run: () => company.sync(person, false) };
    yield { kind: isNext ? "retry" : null, text: `${text} twice`, run: () => company.sync(person, true) };
  }
}

function* movesOf(company, person, free) {
  const { status } = person;
  const become = (next) => () => change(company, person, { status: next });
  if (status === "working") {
    yield { kind: "sign in", text: "signs in", run: () => company.signIn(person) };
    for (const name of free) {
      const kind = company.usedNames.has(name) ? "take a used name" : "rename";
      yield { kind, text: `is renamed ${name}`, run: () => change(company, person, { name }) };
    }
    for (const team of TEAMS.filter((one) => one !== person.team)) {
      yield { kind: "transfer", text: `moves to ${team}`, run: () => change(company, person, { team }) };
    }
    yield { kind: "go on leave", text: "goes on leave", run: become("on leave") };
    yield { kind: "leave", text: "leaves", run: become("gone") };
    return;
  }
  // An IdP need not ask whether someone is assigned to the app.
  if (person.removal.length > 0) yield { kind: "try", text: "tries to sign in", run: () => company.signIn(person) };
  if (status === "erased") return;
  if (status === "gone") yield { kind: "erase", text: "is erased at the IdP", run: become("erased") };
  const [kind, verb] = status === "on leave" ? ["return", "returns"] : ["rehire", "is rehired"];
  for (const name of new Set(status === "on leave" ? [person.name, ...free] : free)) {
    const run = () => change(company, person, { name, status: "working", removal: [] });
    yield { kind: name === person.name ? kind : `${kind} under another name`, text: `${verb} as ${name}`, run };
  }
}

function hire(company, person, name) {
  company.people.push(person);
  change(company, person, { name });
}

/** A leaver's account is renamed to free its name, which no IdP tells an app that they are not assigned to. */
function change(company, person, changes) {
  const { name = person.name } = changes;
  if (name !== person.name) {
    for (const one of company.people) if (one.name === name) one.name = `former.${one.label.toLowerCase()}`;
    company.usedNames.add(name);
    person.forgetNames();
  }
  Object.assign(person, changes);
  company.announce(person);
}
