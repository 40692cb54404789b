/** Histories that are played every time, whatever the seed. */
const story = (name, text) => ({ name, history: text.split(/\.\s*/).filter(Boolean) });

const ANN = "Ann is hired as kim. The IdP sends Ann. Ann signs in";

/** 60b12c7 gets each of these wrong. They are listed under the kind of fault that the simulation finds there. */
export const WRONG_IN_60B12C7 = {
  "let in": [
    story(
      "a leaver's token stays dead when Entra ID gives their user to a new hire",
      `The tenant connects Entra ID. ${ANN}. Ann leaves. The IdP sends Ann. Ben is hired as kim. The IdP sends Ben. Ben signs in.`,
    ),
  ],
  shared: [
    story(
      "a new IdP's hire does not get the member of a leaver whose name they have",
      `The tenant connects Okta. ${ANN}. Ann leaves. The IdP sends Ann. The tenant changes to Entra ID, inheriting.
       Ben is hired as kim. The IdP sends Ben. Ben signs in.`,
    ),
  ],
  lost: [
    story(
      "someone whom Okta rehires under another name keeps their member",
      `The tenant connects Okta. ${ANN}. Ann leaves. The IdP sends Ann. Ann is rehired as lee. The IdP sends Ann. Ann signs in.`,
    ),
  ],
  "locked out": [
    story(
      "someone who comes back once SCIM is off can be let in",
      `The tenant connects Okta. ${ANN}. Ann goes on leave. The IdP sends Ann. The operator turns SCIM off.
       Ann returns as kim. Ann signs in.`,
    ),
  ],
};

export const STORIES = [
  ...Object.values(WRONG_IN_60B12C7).flat(),
  story(
    "a new IdP can deactivate someone who signed in before it provisioned them under another name",
    `The tenant connects Okta. ${ANN}. The tenant changes to Entra ID with object IDs as externalId, inheriting. Ann signs in.
     Ann is renamed lee. The IdP sends Ann. Ann goes on leave. The IdP sends Ann. Ann tries to sign in.`,
  ),
  story(
    "a suspension at one IdP holds after the return to another",
    `The tenant connects Entra ID. ${ANN}. The tenant changes to Okta, not inheriting. The IdP sends Ann. Ann signs in.
     The operator suspends Ann. The tenant changes to Entra ID, inheriting. The IdP sends Ann. Ann signs in.`,
  ),
  story(
    "a name that comes back with another object ID is another person's",
    `The tenant connects Entra ID. ${ANN}. Ann is renamed lee. Ben is hired as kim. Ben signs in. The IdP sends Ann.
     The IdP sends Ben. Ann signs in. Ben signs in.`,
  ),
  story(
    "someone who never signed in at an IdP keeps their member through it",
    `The tenant connects Okta. ${ANN}. The tenant changes to Entra ID, inheriting. The IdP sends Ann.
     The tenant changes to Okta, inheriting. The IdP sends Ann. Ann signs in.`,
  ),
  story(
    "a managed user with transient NameIDs is matched again after being unlinked",
    `The tenant has managed users. The tenant requires provisioning. The tenant connects Okta with transient NameIDs.
     ${ANN}. The operator unlinks Ann. Ann signs in. Ann goes on leave. The IdP sends Ann.`,
  ),
  story(
    "a member is inherited even if the first sign-in at the new IdP came early, and bore no name",
    `The tenant connects Okta. ${ANN}. The tenant changes to authentik, inheriting. Ann signs in. The IdP sends Ann. Ann signs in.`,
  ),
  story(
    "a merge gives someone back the member that they had at a former IdP, and the present one can still remove them",
    `The tenant connects Okta. ${ANN}. The tenant changes to Entra ID, not inheriting. The IdP sends Ann. Ann signs in.
     The operator merges Ann's later member into the earlier. Ann signs in. Ann leaves. The IdP sends Ann. Ann tries to sign in.`,
  ),
  story(
    "a removal reaches someone who signed in under a new name before SCIM heard of it, and that member goes to nobody else",
    `The tenant connects Okta. Ann is hired as pat. Ben is hired as val. The IdP sends Ann. The IdP sends Ben. Ann is renamed max.
     Ann signs in. Ann leaves. The IdP sends Ann. Ben is renamed max. The IdP sends Ben. Ben signs in.`,
  ),
  story(
    "a suspension of such a member reaches the provisioned one, also under a later name and at another IdP",
    `The tenant connects Okta. Ann is hired as sam. The IdP sends Ann. Ann is renamed max. Ann signs in. The operator suspends Ann.
     The IdP sends Ann. Ann is renamed val. The IdP sends Ann. Ann signs in. The tenant changes to Google, inheriting. Ann signs in.`,
  ),
  story(
    "a guest who has left is not inherited",
    `The tenant connects Entra ID. Ann is invited as max. The IdP sends Ann. Ann signs in. Ann leaves. The IdP sends Ann.
     The tenant changes to Okta, inheriting. Ann tries to sign in.`,
  ),
  story(
    "a guest who returns after externalId was remapped can be restored",
    `The tenant connects Entra ID with object IDs as externalId. Ann is invited as pat. The IdP sends Ann. Ann goes on leave.
     The IdP sends Ann. The IdP maps externalId from nicknames. Ann returns as pat. The IdP sends Ann. Ann signs in.`,
  ),
  story(
    "a deleted user's ID stays out although a namesake had signed in as its member",
    `The tenant connects Entra ID with object IDs as externalId. Cat is hired as pat. The IdP sends Cat. Cat leaves.
     Dan is hired as pat. Dan signs in. Cat is erased at the IdP. The IdP sends Cat. The IdP sends Dan. Cat tries to sign in.`,
  ),
  story(
    "a namesake who signs in before SCIM has heard of a rename does not get the renamed person's user",
    `The tenant connects Entra ID. Dan is hired as val. Dan is renamed kim. The IdP sends Dan. Dan signs in. Dan goes on leave.
     Dan returns as val. Eve is hired as kim. Eve signs in. Dan signs in. Eve signs in.`,
  ),
  story(
    "a merge does not vouch for a user that the IdP later gives to someone else",
    `The tenant connects Entra ID, without SCIM. The tenant changes to Okta, not inheriting. Ann is hired as zed. Ann signs in.
     Ann is renamed val. The tenant changes to Entra ID, inheriting. The IdP sends Ann. Ann signs in. Ann leaves.
     Dan is hired as val. The operator merges Ann's later member into the earlier. The IdP sends Dan. Ann is rehired as max.
     The IdP sends Ann. Ann signs in.`,
  ),
  story(
    "a new IdP's person inherits by the name that they have, and not by a username that was once made from it",
    `The tenant has managed users. The tenant connects Keycloak with subject-id.
     The tenant changes to Entra ID with object IDs as externalId, not inheriting. Eve is hired as kim. Eve is renamed lee.
     Gus is hired as pat. Eve signs in. The IdP sends Gus. Eve leaves. Gus is renamed lee. Gus signs in.
     The tenant changes to Keycloak with subject-id, inheriting. Gus signs in.`,
  ),
  story(
    "unlinking a leaver does not shut out whoever had their name after them",
    `The tenant connects Okta. Ann is hired as kim. The IdP sends Ann. Ann signs in. Ann leaves. The IdP sends Ann.
     Ben is hired as kim. The IdP sends Ben twice. Ben signs in. Ben leaves. The IdP sends Ben. The operator unlinks Ann.
     Ben is rehired as pat. The IdP sends Ben. Ben signs in.`,
  ),
  story(
    "a suspension does not hold on a name that had passed on before it",
    `The tenant connects Keycloak with subject-id. The tenant changes to Okta, inheriting. Ann is hired as lee. Ann signs in.
     The IdP sends Ann. Ann leaves. The IdP sends Ann. Ben is hired as lee. The IdP sends Ben. Ben goes on leave.
     The IdP sends Ben. The tenant changes to authentik, not inheriting. The operator suspends Ann. Ben returns as lee.
     Ben is renamed kim. Dan is hired as lee. The IdP sends Dan. The operator restores Ann. Dan signs in.`,
  ),
  story(
    "a leaver stays out when a namesake's sign-in has taken their user",
    `The tenant connects Entra ID, without SCIM. The operator turns SCIM on. Cat is hired as zed. Cat signs in.
     The IdP sends Cat twice. Cat leaves. Gus is hired as zed. Gus signs in. Cat is erased at the IdP. The IdP sends Cat.
     Cat tries to sign in.`,
  ),
  story(
    "a suspension reaches a guest who has not signed in at the new IdP yet",
    `The tenant connects Entra ID. The tenant changes to Entra ID with object IDs as externalId, inheriting.
     Dan is invited as kim. The IdP sends Dan. Dan signs in. The tenant changes to Entra ID, inheriting. The IdP sends Dan.
     The operator suspends Dan. Dan signs in.`,
  ),
  story(
    "a user that changes both its ID and its person loses its groups",
    `The tenant takes groups from SCIM. The tenant connects Google.
     The tenant changes to Entra ID with object IDs as externalId, inheriting. Ben is hired as lee. The IdP sends Ben.
     Ben is renamed sam. Gus is hired as lee. Gus signs in. The IdP sends Gus. The IdP sends Ben. Gus signs in.`,
  ),
  story(
    "a transient NameID is no ID, however it looks",
    `The tenant has managed users. The tenant connects Entra ID. The tenant changes to Okta with transient NameIDs, inheriting.
     Ben is hired as pat. Ben signs in. The tenant changes to authentik with nameIdMatches, inheriting. The IdP sends Ben.
     Ben signs in. The tenant changes to Okta with transient NameIDs, inheriting. The IdP sends Ben. Ben signs in.`,
  ),
  story(
    "a merge does not vouch for a link that only a name had made",
    `The tenant connects Entra ID with opaque NameIDs. Eve is hired as val. Eve signs in.
     The tenant changes to Entra ID, inheriting. Eve signs in. Eve leaves. Gus is hired as val. The IdP sends Gus twice.
     The operator merges Eve's later member into the earlier. Gus signs in. Gus goes on leave. The IdP sends Gus.`,
  ),
  story(
    "a member who was suspended during a change of IdP is inherited once restored",
    `The tenant has managed users. The tenant connects authentik with nameIdMatches. Ben is hired as sam. The IdP sends Ben.
     The tenant changes to Keycloak, not inheriting. Ben signs in. The operator suspends Ben.
     The tenant changes to authentik with nameIdMatches, inheriting. The IdP sends Ben. The operator restores Ben. Ben signs in.`,
  ),
];
