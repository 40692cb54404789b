/**
 * A company that knows who everyone really is, and holds samlgate to it. It does not know how samlgate decides. It knows
 * only what the IdP has said so far, and so whether anyone could tell.
 */
import { Fault } from "./gateway.ts";

/** Of each person's sessions and tokens, only the latest are tried. */
const KEPT_CREDENTIALS = 5;

export class Company {
  options = {};
  people = [];
  /** The present IdP, and every one that it has had, by vendor. */
  idp = null;
  idps = new Map();
  /** The IdP that it has just left without inheriting, and whether it has gone back to such a one. */
  parkedAt = null;
  hasReturned = false;
  /** For each name, everyone who has had it, in order. */
  holders = new Map();
  /** The names of users that a former IdP left behind when their people came back under others. */
  abandonedNames = new Set();
  /** Whose each member ID is. */
  #owners = new Map();
  #clock = 0;

  /** `tally` counts what has been checked. */
  constructor(deployment, tally) {
    Object.assign(this, { tenant: deployment.newTenant(), release: deployment.release, tally });
  }

  // What the IdP has said.

  accountOf({ label, accounts, name, groups }, idp = this.idp) {
    return { id: `${idp.entityId}:${label}-${accounts}`, name, groups };
  }

  unsent(person) {
    return this.idp.queue.filter((change) => change.person === person);
  }

  isSynced(person) {
    return this.unsent(person).length === 0;
  }

  get assertsName() {
    return this.idp.nameId === "name" || Boolean(this.options.managed);
  }

  /** Whether samlgate has been shown that their account's ID never changes. */
  hasStableId(person) {
    const { idp, options } = this;
    const asserted = idp.assertsObjectId && person.signedInAs === this.accountOf(person).id;
    return idp.externalId === "id" && (asserted || Boolean(options.vouches));
  }

  /** Whether their sign-in, with what SCIM has been told, is enough to find the member that they have. */
  isRecognizable(person) {
    const unsent = this.unsent(person);
    if (unsent.some(({ startsAfresh }) => startsAfresh)) return false;
    const renamed = unsent.some(({ formerName }) => formerName);
    if (unsent.some(({ inherits }) => inherits)) return this.assertsName && !renamed;
    if (!this.idp.assertsId) return !renamed;
    // An object ID that SCIM does not send means nothing until it has been seen beside the name.
    return this.idp.externalId === "id" || !renamed || person.matchedAs === this.accountOf(person).id;
  }

  /**
   * Queues their account as it is now. `more` says what kind of change it is: `hired`, `rehired`, `deleted`, a rename from
   * `formerName`, the first at an IdP that `inherits`, or one that `startsAfresh`, after which they may get a new member.
   */
  announce(person, more = {}) {
    const change = { ...this.accountOf(person), person, active: person.status === "working", at: ++this.#clock };
    this.idp.queue.push({ ...change, ...more });
  }

  async sync(twice) {
    const change = this.idp.queue.shift();
    const { person, active, deleted, at } = change;
    try {
      await this.idp.tell(change, { twice, pushesGroups: this.options.scimGroups });
    } catch (error) {
      if (!/\b409\b/.test(error.message) || !this.#isOutdatedUsername(change)) throw error;
      // The IdP tries again with the account as it is by then.
      const [next] = this.unsent(person);
      for (const mark of ["hired", "rehired", "inherits", "startsAfresh"]) next[mark] ||= change[mark];
      next.formerName = change.formerName ?? next.formerName;
      return "is refused an outdated name";
    }
    if (change.startsAfresh) person.member = null;
    for (const credential of person.credentials) {
      if (active) credential.paused = false;
      else if (credential.at < at && (deleted || credential.kind === "session")) credential.over = true;
      else if (credential.at < at) credential.paused = true;
    }
  }

  /** Whether a write would give someone a username that they have since lost, and that its new holder has signed in under. */
  #isOutdatedUsername({ person, name, active }) {
    const hasTakenIt = (one) => one !== person && one.members.length > 0 && this.holders.get(name).includes(one);
    const isOutdated = this.unsent(person).some((later) => later.name !== name);
    return Boolean(this.options.managed) && active && isOutdated && this.people.some(hasTakenIt);
  }

  // What samlgate must do about it.

  async signIn(person, restored = []) {
    const account = this.accountOf(person);
    const outcome = await this.tenant.signIn(this.idp.assertionFor(account));
    const mustStayOut = this.#isRemoved(person) || (person.suspended && this.#suspensionFollows(person));
    if (outcome.refusal) {
      if (mustStayOut) this.tally.signInsRefused++;
      else if (this.#mustGetIn(person)) return this.#answerRefusal(person, outcome, restored);
      return `is refused as ${outcome.refusal}`;
    }
    const { member } = outcome;
    this.#checkOwner(person, member, "sign-in");
    if (mustStayOut) throw new Fault("let in", `${person.label} is ${this.#whyOut(person)}, and has signed in.`);
    if (this.isRecognizable(person)) this.#checkKept(person, member);
    this.#recordSignIn(person, account, outcome);
    return `is ${this.nameOf(member)}`;
  }

  /** Tries every session and token. */
  async checkCredentials() {
    const all = this.people.flatMap((person) => person.credentials.map((credential) => ({ person, credential })));
    const answers = await Promise.all(all.map(({ credential }) => credential.use()));
    for (const [index, { person, credential }] of all.entries()) this.#checkAnswer(person, credential, answers[index]);
  }

  nameOf(member) {
    const index = [...this.#owners.keys()].indexOf(member);
    return index < 0 ? "a member that no app has met" : `member ${index + 1}`;
  }

  #isRemoved(person) {
    return person.status !== "working" && this.isSynced(person);
  }

  #suspensionFollows(person) {
    const isTheirs = person.suspensions.includes(person.member) || this.unsent(person).some(({ inherits }) => inherits);
    return this.isSynced(person) || (this.isRecognizable(person) && isTheirs);
  }

  #whyOut(person) {
    return person.suspended ? "suspended" : person.status;
  }

  /** Before the sync a refusal is always safe, and is wrong only for someone who could be nobody else. */
  #mustGetIn(person) {
    if (person.status !== "working" || person.suspended) return false;
    const [first, ...more] = this.unsent(person);
    const isNewcomer = first?.hired && more.length === 0 && this.holders.get(person.name).length === 1;
    return !first || (isNewcomer && !this.options.requiresProvisioning);
  }

  /**
   * Someone may start out with a copy of a suspension, on each member that their sign-in joins. The operator lifts each
   * once, and it must be theirs alone.
   */
  async #answerRefusal(person, { refusal, event }, restored) {
    const { memberId, message } = await event();
    const mayBeCopy = restored.length > 0 ? !restored.includes(memberId) : this.#mayHaveCopiedBan(person);
    if (refusal !== "suspended" || !mayBeCopy) {
      throw new Fault("locked out", `${person.label} is refused as ${refusal}: ${message}`);
    }
    this.#checkOwner(person, memberId, "refusal");
    await this.tenant.api("POST", `/members/${memberId}/restore`);
    person.cleared = true;
    return `is refused as suspended, is restored, and ${await this.signIn(person, [...restored, memberId])}`;
  }

  #mayHaveCopiedBan(person) {
    const namesakes = new Set([person]);
    for (const one of namesakes) {
      for (const holders of this.holders.values()) {
        for (const earlier of holders.slice(0, Math.max(0, holders.lastIndexOf(one)))) namesakes.add(earlier);
      }
    }
    const isSource = (one) => (one === person ? one.bannedTwice : one.wasSuspended);
    return !person.cleared && [...namesakes].some(isSource);
  }

  #checkOwner(person, member, what) {
    if (!this.#owners.has(member)) this.#owners.set(member, person);
    const owner = this.#owners.get(member);
    if (owner === person) return;
    throw new Fault("shared", `${person.label}'s ${what} names ${this.nameOf(member)}, who is ${owner.label}.`);
  }

  #checkKept(person, member) {
    if (person.member) this.tally.membersKept++;
    person.member ??= member;
    person.keptAs = this.accountOf(person).id;
    if (person.member === member) return;
    throw new Fault("lost", `${person.label} was ${this.nameOf(person.member)}, and is now ${this.nameOf(member)}.`);
  }

  #recordSignIn(person, account, { member, session, token }) {
    const at = ++this.#clock;
    const made = Object.entries({ session, token }).map(([kind, use]) => ({ kind, use, member, at }));
    person.credentials = [...person.credentials, ...made].slice(-KEPT_CREDENTIALS);
    person.members = [...person.members.filter((one) => one !== member), member];
    Object.assign(person, { signedInAs: account.id, assertedGroups: account.groups });
    if (this.isSynced(person)) Object.assign(person, { matchedAs: account.id, wasDeactivated: false });
  }

  #checkAnswer(person, credential, answer) {
    const what = `${person.label}'s ${credential.kind} as ${this.nameOf(credential.member)}`;
    const isSuspended = person.suspended && (this.isSynced(person) || person.suspensions.includes(credential.member));
    const mustFail = credential.over || credential.paused || isSuspended;
    if (!answer) {
      if (mustFail) this.tally.credentialsRefused++;
      // A token can wake, and so is tried for ever.
      if (credential.kind === "session") person.credentials = person.credentials.filter((one) => one !== credential);
      return;
    }
    this.#checkOwner(person, answer.member, credential.kind);
    if (mustFail) throw new Fault("let in", `${what} still works.`);
    if (!this.isSynced(person)) return;
    const [expected, received] = [this.options.scimGroups ? person.groups : person.assertedGroups, answer.groups];
    if (String(received) !== String(expected)) {
      throw new Fault("groups", `${what} has the groups [${received}], and not [${expected}].`);
    }
  }
}
