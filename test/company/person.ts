/** Who someone really is, and what samlgate has been shown of them. */
export class Person {
  /** "working", "on leave", "gone", or "erased" once the IdP has no account for them. */
  status = "working";
  /** Counts their accounts, since someone who is hired after being erased gets a new one. */
  accounts = 1;
  groups = ["staff"];
  /** The member that they must keep, if an app has met them since they last had a right to a new one. */
  member = null;
  /** The members that apps have known them as, the latest last. */
  members = [];
  /** Those of `members` that an operator has suspended. */
  suspensions = [];
  /** Sessions and tokens. One that is "over" must never work again, and one that is "paused" must not for now. */
  credentials = [];
  /** The groups in the last assertion that let them in. */
  assertedGroups = [];

  // Each of these four is the ID of an account of theirs, or null.
  /** The last that an IdP set out to provision. */
  provisionedAs = null;
  /** The last that they signed in with. */
  signedInAs = null;
  /** The last that they signed in with when SCIM knew their name, which ties the account to their user. */
  matchedAs = null;
  /** The last that they signed in with as `member`, which ties the account to that. */
  keptAs = null;

  /** Whether they have been deactivated since they last signed in. */
  wasDeactivated = false;
  /** Whether they have ever been suspended, so that a namesake may have a copy of the suspension. */
  wasSuspended = false;
  /** Whether a new member of their own may have such a copy. */
  bannedTwice = false;
  /** Whether an operator has lifted a copy since they were last given a name. */
  cleared = false;

  /** Whether a former IdP has a member or a user of theirs that the present one has not inherited. */
  leftBehind = false;
  /** Whether the present IdP can inherit from the one that last provisioned them. */
  inheritable = false;
  /** After a change of IdP without inheriting, the `member`, `members` and `suspensions` that they had before it. */
  parked = null;

  constructor(label) {
    this.label = label;
  }

  get suspended() {
    return this.suspensions.length > 0;
  }
}
