/**
 * What samlgate has been told, kept by the company with no regard to how samlgate decides. A sign-in or a SCIM write
 * bears marks: IDs, a SCIM user, a name. Two messages about one person that share a mark are on one thread, and nothing
 * else could show that they are about the same person.
 */
export class Told {
  /** For each SCIM user, and each name at each IdP, the `person` that it was last told of and the `mark` of that spell. */
  #holders = new Map();
  /** The name that each SCIM user and each ID last came with. */
  #names = new Map();
  #threads = new Map();
  #spells = 0;

  holderOf(what) {
    return this.#holders.get(what);
  }

  /** The mark of a name or a user, if it was last told of as this person's. */
  markOf(what, person) {
    const holder = this.#holders.get(what);
    return holder && holder.person === person ? holder.mark : undefined;
  }

  /** As `markOf`, until a later message shows that a name has passed on, or that the person has another. */
  leaseOf(what, person) {
    const { mark, at, hasPassedOn, isRenamed } = this.holderOf(what) ?? {};
    if (!this.markOf(what, person) || hasPassedOn || isRenamed) return undefined;
    const [, name, idp] = /^name (\S+) at (.*)/.exec(what) ?? [];
    const isAnother = (one) => one.at > at && !one.mark.startsWith(`name ${name} `) && !one.mark.includes("#EXT#");
    const isRelated = (one) => !one.mark.includes(` at ${idp} #`) || this.connects([one.mark], mark);
    return name && this.namesOf(person).some((one) => isAnother(one) && isRelated(one)) ? undefined : mark;
  }

  hold(what, person) {
    if (!this.leaseOf(what, person)) this.#holders.set(what, { person, mark: `${what} #${++this.#spells}` });
    Object.assign(this.holderOf(what), { at: ++this.#spells, isOnlyUsername: false });
    return this.markOf(what, person);
  }

  namesOf(person) {
    return [...this.#holders].flatMap(([what, one]) => (one.person === person && what.startsWith("name") ? one : []));
  }

  nameOf(what) {
    return this.#names.get(what)?.name;
  }

  /** The users that were last told of under this name, or with it as a guest's email. */
  usersNamed(name) {
    return [...this.#names].flatMap(([what, one]) =>
      what.includes("user ") && one.name === name
        ? { what: what.replace("email of ", ""), person: one.person, isEmail: what.startsWith("email") }
        : [],
    );
  }

  release(what) {
    this.#holders.delete(what);
  }

  /** As `release`, for a holder who gets no other name in its place. Those that they had before it do not come back. */
  takeAway(what) {
    const { person } = this.holderOf(what);
    for (const [name, one] of this.#holders)
      if (one.person === person && name.startsWith("name") && !this.leaseOf(name, person)) one.isRenamed = true;
    this.release(what);
  }

  /** Someone whom an ID or a user shows to have a new name has given up the old one, unless another of theirs has it. */
  rename(what, name, person) {
    const was = this.#names.get(what)?.name;
    this.#names.set(what, { name, person });
    const isKept = [...this.#names].some(
      ([key, one]) => one.name === was && one.person === person && !key.startsWith("email"),
    );
    if (this.markOf(was, person) && !isKept) this.release(was);
  }

  /** Joins these marks, and gives one that stands for their thread. */
  join(marks) {
    const thread = new Set(marks.flatMap((mark) => (mark ? [...this.#threadOf(mark)] : [])));
    for (const mark of thread) this.#threads.set(mark, thread);
    return marks[0];
  }

  connects(marks, mark) {
    return marks.some((one) => this.#threadOf(mark).has(one));
  }

  /** Whether a thread has a mark that begins like this. */
  has(mark, prefix) {
    return [...this.#threadOf(mark)].some((one) => one.startsWith(prefix));
  }

  /** For an operator who has samlgate forget what ties someone's marks together. */
  cut(mark) {
    for (const one of this.#threadOf(mark)) this.#threads.delete(one);
  }

  #threadOf(mark) {
    return this.#threads.get(mark) ?? new Set([mark]);
  }
}
