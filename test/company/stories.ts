/** Histories that are played every time, whatever the seed. */
const story = (name, text) => ({ name, history: text.split(/\.\s*/).filter(Boolean) });

const SYNC = "The IdP syncs one change";
const ANN = `Ann is hired as kim. ${SYNC}. Ann signs in`;

/** d4105b8 gets each of these wrong. They are listed under the kind of fault that the simulation finds there. */
export const WRONG_IN_D4105B8 = {
  "let in": [
    story(
      "a leaver's token stays dead when their user goes to a new hire",
      `The tenant connects Okta. ${ANN}. Ann leaves. ${SYNC}. Ben is hired as kim. ${SYNC}. Ben signs in.`,
    ),
    story(
      "a new IdP can deactivate someone who signed in before it provisioned them under another name",
      `The tenant connects Okta. ${ANN}. The tenant changes to Entra ID, inheriting. Ann signs in.
       Ann is renamed lee. ${SYNC}. Ann goes on leave. ${SYNC}. Ann tries to sign in.`,
    ),
    story(
      "a suspension at one IdP holds after the return to another",
      `The tenant connects Entra ID with opaque NameIDs. ${ANN}. The tenant changes to Okta, not inheriting. ${SYNC}.
       Ann signs in. The operator suspends Ann. The tenant changes to Entra ID with opaque NameIDs, inheriting.
       ${SYNC}. Ann signs in.`,
    ),
    story(
      "a deactivation reaches someone whose NameID is their externalId",
      `The tenant connects authentik without nameIdMatches. ${ANN}. Ann goes on leave. ${SYNC}. Ann tries to sign in.`,
    ),
  ],
  shared: [
    story(
      "a name that comes back with another object ID is another person's",
      `The tenant connects Entra ID. ${ANN}. Ann is renamed lee. Ben is hired as kim. Ben signs in. ${SYNC}. ${SYNC}.
       Ann signs in. Ben signs in.`,
    ),
  ],
  lost: [
    story(
      "someone who never signed in at an IdP keeps their member through it",
      `The tenant connects Okta. ${ANN}. The tenant changes to Entra ID, inheriting. ${SYNC}.
       The tenant changes to Okta, inheriting. ${SYNC}. Ann signs in.`,
    ),
  ],
  "locked out": [
    story(
      "a managed user with transient NameIDs is matched again after being unlinked",
      `The tenant has managed users. The tenant requires provisioning. The tenant connects Okta with transient NameIDs.
       ${ANN}. The operator unlinks Ann. Ann signs in. Ann goes on leave. ${SYNC}.`,
    ),
  ],
  groups: [
    story(
      "the newest assertion's groups win when a rename joins two members",
      `The tenant connects Okta. ${ANN}. Ann moves to sales. Ann is renamed lee. Ann signs in. ${SYNC}. ${SYNC}.`,
    ),
  ],
};

export const STORIES = [
  ...Object.values(WRONG_IN_D4105B8).flat(),
  story(
    "someone who was deleted gets in again once the IdP provisions the externalId that is their NameID",
    `The tenant connects authentik without nameIdMatches. ${ANN}. Ann leaves. ${SYNC}. Ann is rehired as lee. ${SYNC}.
     Ann signs in.`,
  ),
  story(
    "someone who comes back from leave and changes their name, and so their externalId, is not locked out",
    `The tenant connects Entra ID with nicknames as externalId. ${ANN}. Ann goes on leave. ${SYNC}. Ann returns. ${SYNC}.
     Ann is renamed lee. ${SYNC}. Ann signs in.`,
  ),
  story(
    "a member is inherited even if the first sign-in at the new IdP came early, and bore no name",
    `The tenant connects Okta. ${ANN}. The tenant changes to authentik, inheriting. Ann signs in. ${SYNC}. Ann signs in.`,
  ),
  story(
    "restoring a new hire who has a suspended leaver's name does not restore the leaver",
    `The tenant sets externalIdIsStable where that is true. The tenant connects authentik. ${ANN}. The operator suspends Ann.
     Ann leaves. ${SYNC}. Ben is hired as kim. ${SYNC}. Ben signs in. Ann is rehired as lee. ${SYNC}. Ann signs in.`,
  ),
  story(
    "a merge gives someone back the member that they had at a former IdP, and the present one can still remove them",
    `The tenant connects Okta. ${ANN}. The tenant changes to Entra ID, not inheriting. ${SYNC}. Ann signs in.
     The operator merges Ann's later member into the earlier. Ann signs in. Ann leaves. ${SYNC}. Ann tries to sign in.`,
  ),
  story(
    "a new hire who signed in under a name that SCIM still gave to someone else can be provisioned, and removed",
    `The tenant connects Entra ID. Ann is hired as kim. ${SYNC}. Ann is renamed lee. Ben is hired as kim. Ben signs in.
     ${SYNC}. ${SYNC}. Ben goes on leave. ${SYNC}. Ben tries to sign in. Ann signs in. Ben returns. ${SYNC}. Ben signs in.`,
  ),
];
