/** Who someone really is, and what they hold. */
export class Person {
  /** "working", "on leave", "gone", or "erased" once the IdP has no account for them. */
  status = "working";
  team = "staff";
  /** The members that apps have known them as, the latest last. Each has its `id` and the `mark` of its sign-in. */
  members = [];
  /** By each mark that has stayed the same, the member that they must keep. */
  keeps = new Map();
  /** Their latest sessions and tokens. One that `isOver` must never work again, nor one that `isPaused` until its member signs in. */
  credentials = [];
  /** Those of `members` that the operator has suspended. */
  suspensions = [];
  /** The marks of the write that removed them, until they are back. */
  removal = [];
  /** By IdP, the user that SCIM last heard of them as, while that is active. */
  activeUsers = new Map();
  /** The IdP has lost track of an active user of theirs, so SCIM will go on saying that they are here. */
  hasLeftoverUser = false;
  wasRemoved = false;
  /** The SCIM error that the IdP cannot get past until something else changes. */
  stuckOn = null;

  // How far the exception has touched them.
  /** samlgate may have taken them for someone else, or someone else for them. */
  isMistaken = false;
  /** That holds for their SCIM user alone. Their sign-ins have IDs, so all must be right once the IdP has caught up. */
  isMixed = false;
  /** The IdP has given them a user that was someone else's, with no sign that its groups were too. */
  hasOthersUser = false;
  /** A sign-in under a reused name may have put their user on another's member, and no later one has settled that. */
  isUserTaken = false;

  constructor(label, isGuest) {
    Object.assign(this, { label, isGuest });
  }

  get address() {
    return `${this.name}@example.com`;
  }

  /** The first is theirs alone. */
  get groups() {
    return [`only-${this.label}`, this.team];
  }

  /** Their credentials as these members are over. */
  end(...members) {
    for (const one of this.credentials) one.isOver ||= members.includes(one.member);
  }

  /** Only an ID has to lead to their member from now on. */
  forgetNames() {
    for (const mark of this.keeps.keys()) if (mark.startsWith("name")) this.keeps.delete(mark);
  }
}
