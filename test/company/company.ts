/**
 * A company that knows who everyone really is. It holds samlgate to four things:
 *
 * 1. Nobody gets another's member or access.
 * 2. No leaver of whom it was told stays in, and nobody whom the operator has suspended.
 * 3. Nobody rightful is locked out, beyond one action of the operator's that the refusal states.
 * 4. Nobody whose ID stayed the same loses their member.
 *
 * The one exception is a name that is reused with no ID to show it, before SCIM has said so. `#meet` defines that.
 */
import { Fault } from "./gateway.ts";
import { remedyFor } from "./remedies.ts";
import { Told } from "./told.ts";

const KEPT_CREDENTIALS = 4;

const nameAt = ({ vendor }, name) => `name ${name} at ${vendor}`;

export class Company {
  options = {};
  people = [];
  /** The present IdP, those that it inherits from, and by vendor every one that there has been. */
  idp = null;
  formerIdps = [];
  idps = new Map();
  hasScim = false;
  isShelved = false;
  /** The last one that the operator has taken. */
  backup = null;
  /** Every name that anyone has had. */
  usedNames = new Set();
  told = new Told();
  /** Whose each member is that an app has met. */
  #owners = new Map();
  /** Likewise for provisioned members, and for users who have none. */
  #provisioned = new Map();

  /** `tally` counts what has been checked. */
  constructor(deployment, tally) {
    Object.assign(this, { tenant: deployment.newTenant(), tally });
  }

  ownerOf(member) {
    return this.#owners.get(member) ?? this.#provisioned.get(member);
  }

  nameOf(member) {
    const index = [...this.#owners.keys()].indexOf(member);
    return index < 0 ? "a member that no app has met" : `member ${index + 1}`;
  }

  // What the IdP says.

  /** For any change to their account. */
  announce(person) {
    for (const idp of this.idps.values()) idp.pending.add(person);
    for (const one of this.people) one.stuckOn = null;
  }

  /** With `twice`, the replies are lost, so the IdP remembers nothing of its first try. */
  async sync(person, twice) {
    const { idp } = this;
    const links = structuredClone(idp.links);
    idp.pending.delete(person);
    try {
      this.#hear(person, await idp.tell(person, this.options.scimGroups));
      if (twice && person.status === "working") {
        idp.links = links;
        this.#hear(person, await idp.tell(person, this.options.scimGroups));
      }
    } catch (error) {
      if (!(error instanceof Fault) || person.status !== "working" || !/\b409\b/.test(error.message)) throw error;
      idp.pending.add(person);
      person.stuckOn = error.message;
      return "is refused";
    }
    const user = idp.userOf(person);
    for (const id of user ? [user, await this.tenant.memberOfUser(user)] : [])
      if (id) this.#provisioned.set(id, person);
    for (const other of this.people) {
      other.stuckOn = null;
      if (other.status === "working" && !idp.userOf(other)) idp.pending.add(other);
    }
  }

  #hear(person, user) {
    if (!user) return;
    const { told, idp } = this;
    const [name, userKey] = [nameAt(idp, user.userName), `user ${user.id}`];
    const id = user.externalId === idp.scimIdOf(person) ? user.externalId : undefined;
    if (user.active) {
      const message = { kind: "externalId", id, hasOwnUser: user.isNew || told.markOf(userKey, person) };
      this.#meetName(person, user.userName, message);
      this.#meet(person, userKey, { ...message, hasOwnUser: false });
      // The name by which they inherited is given up along with the user's.
      for (const former of [undefined, name].includes(told.nameOf(userKey)) ? [] : this.formerIdps) {
        const old = told.holderOf(told.nameOf(userKey).replace(/ at .*/, ` at ${former.vendor}`));
        if (old?.person === person) old.hasPassedOn = true;
      }
      // Where they sign in under its name, the user speaks for their sign-ins too.
      const signInId = idp.signInIdOf(person);
      if (told.nameOf(signInId) && told.nameOf(signInId) === told.nameOf(userKey)) told.rename(signInId, name, person);
      told.rename(userKey, name, person);
      this.#hearAddress(person, user);

      // A user that they had before is left over. If it is still active, it is under a name that could be anyone's.
      for (const one of user.isNew ? told.namesOf(person) : []) {
        if (one.mark.includes(` at ${idp.vendor} #`) && !one.mark.startsWith(name))
          Object.assign(one, { isOnlyWritten: true, hasPassedOn: true });
      }
      person.hasLeftoverUser ||= ![undefined, user.id].includes(person.activeUsers.get(idp));
      person.isMixed ||= person.hasLeftoverUser;
      const heir = person.hasLeftoverUser && told.holderOf(told.nameOf(`user ${person.activeUsers.get(idp)}`))?.person;
      if (heir) heir.isMixed = true;
    }
    if (!user.active && person.activeUsers.get(idp) === user.id) this.#hearAddress(person, user);
    person.activeUsers.set(idp, user.active ? user.id : undefined);
    const mark = told.join([told.hold(userKey, person), ...this.#marksOfId("externalId", id)]);
    if (user.active) {
      told.join([mark, told.hold(name, person)]);
      Object.assign(told.holderOf(name), { wasUsed: true, isOnlyWritten: id !== idp.signInIdOf(person) });
      return;
    }
    // A removal takes no name and links nobody, but it reaches whoever signs in with its userName or its email.
    if (told.nameOf(userKey) !== name && told.markOf(told.nameOf(userKey), person))
      told.holderOf(told.nameOf(userKey)).isRenamed = true;
    const names = idp.nameId === "name" ? [name, nameAt(idp, user.emails[0].value)] : [name];
    const reached = names.map((one) =>
      (told.holderOf(one)?.person ?? person) === person ? told.hold(one, person) : undefined,
    );
    // A user that may be on another's member shuts them out only under its very name.
    const marks = person.isUserTaken
      ? [reached[0] && `only ${reached[0]}`]
      : [mark, ...(person.isMixed ? [] : reached)];
    person.removal = person.hasLeftoverUser ? [] : marks.filter(Boolean);
    person.wasRemoved = true;
    person.forgetNames();
    for (const one of person.credentials) one.isOver ||= told.connects(person.removal, one.mark);
  }

  /** A guest signs in under their user's email, and gives that up with it. */
  #hearAddress(person, { id, userName, emails: [{ value }] }) {
    const { told, idp } = this;
    const [signInId, key, address] = [idp.signInIdOf(person), `email of user ${id}`, nameAt(idp, value)];
    if (value === userName) return;
    const had = told.nameOf(key);
    told.rename(key, address, person);
    if (had && told.nameOf(signInId) === had) told.rename(signInId, address, person);
  }

  #marksOfId(kind, id) {
    return id ? [`id ${id}`, `${kind} at ${this.idp.vendor}: ${id}`] : [];
  }

  #meetName(person, name, message) {
    const here = this.told.holderOf(nameAt(this.idp, name));
    const isTheirs = here?.person === person && !here.hasPassedOn && here.wasUsed;
    for (const idp of [this.idp, ...(isTheirs ? [] : this.formerIdps)]) {
      const what = nameAt(idp, name);
      if (idp !== this.idp || !here?.isOnlyUsername) this.#meet(person, what, message);
      // The user that still has the name may be that of an earlier holder than the last.
      for (const user of message.kind === "sign-in" || idp !== this.idp ? this.told.usersNamed(what) : []) {
        const isHidden =
          (user.isEmail || user.person !== this.told.holderOf(what)?.person) && user.person.activeUsers.get(idp);
        if (isHidden) this.#meet(person, what, message, this.told.holderOf(user.what));
      }
    }

    for (const idp of this.idps.values()) {
      // A suspended member keeps their user's name until another user has it, whoever has signed in under it since.
      const [user, another] = this.told.usersNamed(nameAt(idp, name));
      if (message.kind === "externalId" && !another && user?.person.suspensions.length > 0)
        this.#meet(person, nameAt(idp, name), message, this.told.holderOf(user.what));
      const holder = this.told.holderOf(nameAt(idp, name));
      if (!holder || holder.person === person) continue;
      holder.hasPassedOn = true;
      // A suspended member's name finds them under any IdP.
      if (message.kind === "externalId" && holder.person.suspensions.length > 0)
        this.#meet(person, nameAt(idp, name), message);
    }
  }

  /**
   * A message about `person` bears a name or a SCIM user. If that was last told of as someone else's, something must show
   * that they are two: IDs of one kind, or a user of their own where the other has been removed or has an ID. Otherwise this
   * is the exception.
   */
  #meet(person, what, { kind, id, hasOwnUser }, holder = this.told.holderOf(what)) {
    const { told, idp } = this;
    const { person: other, mark, isOnlyWritten } = holder ?? {};
    if (!other || other === person) return;
    const had = (prefix) => told.has(mark, `${prefix} at ${idp.vendor}:`);
    const isRemoved = told.connects(other.removal, mark);
    // A user that has been written since the other last signed in could as well be the newcomer's.
    const isUserInDoubt = kind === "sign-in" && isOnlyWritten;
    const areTwo =
      (id && had(kind) && !isUserInDoubt) ||
      (hasOwnUser && other.suspensions.length === 0 && (isRemoved || had("externalId")));
    // A managed user's username stays with whoever claimed it first, and a later IdP inherits by it.
    const keepsUsername = this.options.managed && kind === "sign-in" && person.members.length > 0;
    const isLost = other.isMistaken || other.hasLeftoverUser;
    if (areTwo && !isLost && !keepsUsername) return;
    const isIdentified =
      idp.signInIdOf(person) &&
      (had("sign-in") || other.members.length === 0) &&
      (kind === "sign-in" || (this.#hasShownId(person) && !(had("externalId") && !id)));
    for (const one of [person, other]) one.isUserTaken ||= kind === "sign-in" && idp.externalId !== "id";
    person.hasOthersUser ||=
      what.startsWith("user") && !(isRemoved && had("sign-in") && !other.isMixed && !other.hasOthersUser);
    for (const one of [person, other])
      one[isIdentified && !isLost && !idp.isGuest(person) ? "isMixed" : "isMistaken"] = true;
  }

  #hasShownId({ members }) {
    return members.every(({ mark }) => this.told.has(mark, `sign-in at ${this.idp.vendor}:`));
  }

  // What samlgate must do about it.

  /** Whether SCIM has been told all that the IdP can tell it. */
  get #isSettled() {
    return !this.hasScim || [...this.idp.pending].every(({ stuckOn }) => stuckOn);
  }

  async signIn(person, hasActed = false) {
    const { idp } = this;
    const name = idp.nameId === "name" || this.options.managed ? person.address : undefined;
    const [mustStayOut, wasMixed] = [this.#mustStayOut(person, name), person.isMixed];
    const outcome = await this.tenant.signIn(idp.assertionFor(person));
    if (!outcome.refusal) {
      if (name) this.#meetName(person, name, { kind: "sign-in", id: idp.signInIdOf(person) });
      // This very sign-in may be the exception, and then only an ID can keep them out.
      const isExcused = person.isMixed && !wasMixed && !this.#mustStayOut(person, undefined);
      if (!mustStayOut || person.isMistaken || isExcused) return this.#admit(person, name, outcome);
      const why = person.suspensions.length > 0 ? "suspended" : person.status;
      throw new Fault("let in", `${person.label} is ${why}, and has signed in.`);
    }
    if (mustStayOut) this.tally.signInsRefused++;
    const isRightful = person.status === "working" && person.suspensions.length === 0 && !person.isMistaken;
    if (!isRightful || !this.#isSettled) return `is refused as ${outcome.refusal}`;
    return this.#answer(person, outcome.refusal, await outcome.event(), hasActed);
  }

  /** Whether their sign-in bears a mark of their removal or their suspension. A name does so under any IdP. */
  #mustStayOut(person, name) {
    const { told, idp } = this;
    const names = [...this.idps.values()].flatMap((one) => told.leaseOf(nameAt(one, name), person) ?? []);
    const marks = [
      ...this.#marksOfId("sign-in", idp.signInIdOf(person)),
      ...names.flatMap((one) => [one, `only ${one}`]),
    ];
    const bans = [...person.removal, ...person.suspensions.map(({ mark }) => mark)];
    return !person.isMistaken && bans.some((ban) => told.connects(marks, ban));
  }

  #admit(person, name, outcome) {
    const { told, idp, tally } = this;
    const { member, session, token } = outcome;
    const [id, named] = [idp.signInIdOf(person), name && nameAt(idp, name)];

    // A managed user keeps their username until SCIM renames them.
    if (id && !this.options.managed) told.rename(id, named, person);
    // Beside an opaque NameID, a username counts only where it makes the member's.
    const isStored =
      ["name", "transient"].includes(idp.nameId) ||
      (outcome.handle === person.name && !(this.hasScim && idp.userOf(person)));
    const held = name && (isStored ? told.hold(named, person) : told.markOf(named, person));
    if (held) Object.assign(told.holderOf(named), { wasUsed: true, isOnlyWritten: false });
    const mark = told.join([`session ${++tally.signIns}`, ...this.#marksOfId("sign-in", id), held]);
    const isSynced = this.hasScim && !idp.pending.has(person);
    const isWorking = person.status === "working";
    const isStale = (one) => one.status !== "working" && one.activeUsers.get(idp);
    if (isSynced && this.#isSettled && !this.people.some(isStale)) person.isUserTaken = false;
    const names =
      name && this.#isSettled
        ? [idp, ...(person.isGuest ? [] : this.formerIdps)].map((one) => told.markOf(nameAt(one, name), person))
        : [];

    this.#checkOwner(person, member, "sign-in");
    if (isWorking) this.#checkKept(person, member, [id, isSynced && idp.scimIdOf(person), ...names].filter(Boolean));
    this.#checkAccess(person, "sign-in", outcome, isWorking && isSynced && this.#isSettled);
    for (const one of this.people.flatMap(({ credentials }) => credentials)) one.isPaused &&= one.member !== member;
    const made = Object.entries({ session, token }).map(([kind, use]) => ({ kind, use, member, mark }));
    person.credentials = [...person.credentials, ...made].slice(-KEPT_CREDENTIALS);
    person.members = [...person.members.filter((one) => one.id !== member), { id: member, mark, name }];
    if (person.isMistaken) tally.signInsExcused++;
    return `is ${this.nameOf(member)}`;
  }

  async #answer(person, refusal, { message, memberId = /member (\w{32})/.exec(message)?.[1] }, hasActed) {
    const remedy = !hasActed && (await remedyFor(this, person, refusal, memberId));
    if (!remedy) throw new Fault("locked out", `${person.label} is refused as ${refusal}: ${message}`);
    if (!remedy.run) return `is refused as ${refusal}, and ${remedy.text}`;
    await remedy.run();
    this.tally.operatorActions++;
    const about = `is refused as ${refusal} over ${this.nameOf(memberId)}, the operator ${remedy.text}`;
    return this.signIn(person, true).then(
      (outcome) => `${about}, and ${outcome}`,
      (fault) => Promise.reject(Object.assign(fault, { message: `${person.label} ${about}. ${fault.message}` })),
    );
  }

  /** Tries every session and token. */
  async checkCredentials() {
    const all = this.people.flatMap((person) => person.credentials.map((credential) => ({ person, credential })));
    const answers = await Promise.all(all.map(({ credential }) => credential.use()));
    for (const [index, { person, credential }] of all.entries()) {
      const [answer, what] = [answers[index], `${credential.kind} as ${this.nameOf(credential.member)}`];
      const isSuspended = person.suspensions.some(({ mark }) => this.told.connects([credential.mark], mark));
      const isOff = this.isShelved || credential.isPaused;
      const mustFail = isOff || (!person.isMistaken && (credential.isOver || isSuspended));
      if (mustFail && answer) throw new Fault("let in", `${person.label}'s ${what} still works.`);
      if (mustFail) this.tally.credentialsRefused++;
      if (answer) {
        this.#checkOwner(person, answer.member, credential.kind);
        this.#checkAccess(person, what, answer, false);
      } else if (credential.kind === "session") {
        // A token might wake, and so is tried for longer.
        person.credentials = person.credentials.filter((one) => one !== credential);
      }
    }
  }

  #checkOwner(person, member, what) {
    if (!this.#owners.has(member)) this.#owners.set(member, person);
    const owner = this.#owners.get(member);
    if (owner === person) return;
    if (!owner.isMistaken && !person.isMistaken) {
      throw new Fault("shared", `${person.label}'s ${what} names ${this.nameOf(member)}, who is ${owner.label}.`);
    }
    owner.isMistaken = true;
    person.isMistaken = true;
  }

  /** The marks are in order of strength. Going back to a member that they had earlier is what a merge does. */
  #checkKept(person, member, marks) {
    const kept = marks.map((mark) => person.keeps.get(mark)).find(Boolean);
    for (const mark of marks) person.keeps.set(mark, member);
    if (!kept || person.isMistaken) return;
    this.tally.membersKept++;
    if (person.members.some(({ id }) => id === member)) return;
    throw new Fault("lost", `${person.label} was ${this.nameOf(kept)}, and is now ${this.nameOf(member)}.`);
  }

  /** `isCurrent` says that the IdP has caught up, and that they have just signed in. */
  #checkAccess(person, what, { name, groups }, isCurrent) {
    if (person.isMistaken || (person.isMixed && !isCurrent)) return;
    const others = groups.filter((group) => group.startsWith("only-") && !person.groups.includes(group));
    if ((name && name !== person.label) || (others.length > 0 && !person.hasOthersUser)) {
      throw new Fault("shared", `${person.label}'s ${what} has the name ${name} and the groups [${groups}].`);
    }
    const isUnmatched = this.idp.isGuest(person) && this.idp.externalId !== "id";
    if (isCurrent && !person.isMixed && !isUnmatched && !person.groups.every((group) => groups.includes(group))) {
      throw new Fault("locked out", `${person.label}'s ${what} has only the groups [${groups}].`);
    }
  }
}
