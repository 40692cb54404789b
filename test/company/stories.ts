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
  story(
    "lifting a leaver's suspension does not let them in",
    `The tenant connects Okta, without SCIM. The operator turns SCIM on. Ann is hired as kim. The IdP sends Ann.
     Ann signs in. Ann leaves. The IdP sends Ann. The operator turns SCIM off. The operator suspends Ann.
     The operator restores Ann. Ann tries to sign in.`,
  ),
  story(
    "a merge does not hand a disputed user to a namesake",
    `The tenant connects authentik with nameIdMatches, without SCIM. Ann is hired as pat. Ann signs in.
     The tenant changes to Entra ID, not inheriting. The IdP sends Ann. Ann signs in. Ann is renamed max.
     Cat is hired as pat. Cat signs in. The operator merges Ann's earlier member into the later. Cat signs in.`,
  ),
  story(
    "a NameID that is an ID tells a newcomer from a member who comes back from another IdP",
    `The tenant has managed users. The tenant connects authentik with nameIdMatches. Ben is hired as kim. Ben signs in.
     The tenant changes to Keycloak with subject-id, not inheriting. Ben signs in. Ben leaves.
     The operator merges Ben's later member into the earlier.
     The tenant changes to authentik with nameIdMatches, inheriting. Dan is hired as kim. Dan signs in.`,
  ),
  story(
    "someone who once signed in on a leftover user does not keep its name",
    `The tenant connects Entra ID with object IDs as externalId. Ann is hired as zed.
     The IdP maps externalId from nicknames. Dan is hired as val. The IdP sends Dan. Dan leaves.
     The IdP forgets its users and starts again. The IdP sends Dan. Ann is renamed val. Ann signs in. Ann is renamed zed.
     The IdP sends Ann. Ann signs in.`,
  ),
  story(
    "releasing a name takes a user that a merge had vouched for",
    `The tenant requires provisioning. The tenant connects Entra ID, without SCIM. Ann is hired as pat. Ann signs in.
     The tenant changes to Keycloak, not inheriting. Ann signs in. Ann is renamed zed. Ann signs in.
     The tenant changes to Entra ID, inheriting. The IdP sends Ann twice.
     The operator merges Ann's earlier member into the later. Ann signs in.`,
  ),
  story(
    "releasing a suspended member's old name does not lift the suspension on their user",
    `The tenant connects Okta. Ann is hired as pat. The IdP sends Ann. Ann is renamed sam. Ann signs in.
     The operator suspends Ann. The IdP sends Ann. Ben is hired as zed. Ann is renamed max. The IdP sends Ann twice.
     Ben is renamed sam. The IdP sends Ben. Ben signs in. Ann signs in.`,
  ),
  story(
    "a guest can be restored when the IdP has lost track of their inactive user",
    `The tenant connects Entra ID with object IDs as externalId. Ann is invited as zed. The IdP sends Ann.
     Ann goes on leave. The IdP sends Ann. The IdP forgets its users and starts again. Ann returns as max.
     The IdP maps externalId from nicknames. The IdP sends Ann. Ann signs in.`,
  ),
  story(
    "a disputed user that comes back does not bring back its member",
    `The tenant connects Entra ID with object IDs as externalId. The IdP maps externalId from nicknames.
     Cat is hired as max. The IdP sends Cat. Cat signs in. Cat leaves. The IdP sends Cat. Eve is hired as max.
     The IdP maps externalId from another GUID. The IdP sends Eve. Eve leaves. The IdP sends Eve. Eve is rehired as max.
     The IdP sends Eve. Cat tries to sign in.`,
  ),
  story(
    "a deleted member's ID goes to the member that they are merged into",
    `The tenant connects Keycloak. Ann is hired as zed. The tenant changes to authentik, inheriting. The IdP sends Ann.
     Ann leaves. The IdP sends Ann. The tenant changes to Keycloak, inheriting. Ann is rehired as max. Ann signs in.
     The tenant changes to authentik, inheriting. The IdP sends Ann. Ann signs in. Ann leaves. The IdP sends Ann.
     Ann is rehired as lee. The IdP sends Ann. Ann signs in.`,
  ),
  story(
    "releasing a name frees the ID of the user who has it",
    `The tenant connects Entra ID. The IdP maps externalId from another GUID. Ben is hired as max. The IdP sends Ben.
     Ben leaves. Cat is hired as max. Cat signs in. The IdP sends Cat. Ben is rehired as pat. The IdP sends Ben.
     Ben signs in.`,
  ),
  story(
    "one action lifts every removal that is on a name",
    `The tenant connects Entra ID with object IDs as externalId. Ann is hired as lee. Ann goes on leave.
     Ann returns as kim. The IdP sends Ann. Ann is renamed lee. Ben is hired as kim. Ann goes on leave.
     Ann returns as val. Ann goes on leave. Ben signs in. The IdP sends Ann. The operator turns SCIM off.
     Ann returns as val. Ann signs in.`,
  ),
  story(
    "one action lets in someone whose ID was remapped and whose name is a suspended member's",
    `The tenant connects Entra ID with object IDs as externalId, without SCIM. The operator turns SCIM on.
     Ben is hired as val. The IdP sends Ben. Cat is hired as pat. Cat signs in.
     The IdP maps externalId from another GUID. Cat leaves. The operator suspends Cat. The IdP sends Cat.
     The IdP sends Ben. Ben is renamed pat. The IdP sends Ben. Ben signs in.`,
  ),
  story(
    "someone can be restored when the IdP has made a new user for them",
    `The tenant connects Entra ID. Ben is hired as val. The IdP sends Ben. Ben signs in. Ben leaves. The IdP sends Ben.
     Ben is rehired as sam. The IdP forgets its users and starts again. The IdP sends Ben. Ben signs in.`,
  ),
  story(
    "restoring someone frees the username of their member at an IdP that is not inherited from",
    `The tenant has managed users. The tenant connects Google. The tenant changes to Entra ID, inheriting.
     The tenant changes to Google, inheriting. The tenant changes to Entra ID, inheriting. Dan is hired as max.
     The IdP sends Dan. Dan goes on leave. The IdP sends Dan. Dan returns as max.
     The tenant changes to Google, not inheriting. Dan signs in.`,
  ),
  story(
    "a suspension holds on the ID of a user that was disputed",
    `The tenant connects Entra ID. The IdP maps externalId from another GUID. Ann is hired as pat. The IdP sends Ann.
     Ann signs in. Ann is renamed kim. The IdP sends Ann. Ann leaves. The IdP sends Ann. Cat is hired as kim.
     The IdP sends Cat. The operator suspends Ann. Ann is rehired as max. The IdP sends Ann.
     The tenant changes to Keycloak, inheriting. Ann signs in.`,
  ),
  story(
    "a NameID that is an ID finds its suspended member before a deleted one",
    `The tenant connects authentik with nameIdMatches. Ann is hired as sam. The IdP sends Ann. Ann leaves.
     The IdP sends Ann twice. The tenant changes to authentik, inheriting. Ann is rehired as max. The IdP sends Ann.
     Ann signs in. The tenant changes to authentik with nameIdMatches, inheriting. The IdP sends Ann. Ann signs in.
     The operator suspends Ann. Ann signs in.`,
  ),
  story(
    "an ID that a namesake's removal has banned can be restored",
    `The tenant connects Entra ID, without SCIM. The operator turns SCIM on. The IdP maps externalId from object IDs.
     Dan is hired as max. Dan leaves. Dan is rehired as zed. The IdP sends Dan. Dan is renamed max.
     The IdP maps externalId from another GUID. Eve is hired as zed. Eve signs in. The IdP sends Eve twice.
     The IdP sends Dan. Dan signs in.`,
  ),
  story(
    "a user on which nobody has signed in keeps its groups when the same person comes back",
    `The tenant takes groups from SCIM. The tenant connects Okta, without SCIM.
     The tenant changes to Entra ID with object IDs as externalId, inheriting. Dan is invited as lee. The IdP sends Dan.
     The tenant changes to Entra ID, inheriting. The IdP sends Dan. Eve is hired as pat. The IdP sends Eve twice.
     Eve leaves. Dan is renamed sam. Dan signs in. Dan leaves. The IdP sends Eve. The IdP sends Dan.
     Eve is rehired as sam. The IdP sends Eve. Eve signs in.`,
  ),
  story(
    "a guest gives up an address that changed while they were on leave",
    `The tenant connects Entra ID. Ann is invited as sam. The IdP sends Ann. Ann signs in. Ann is renamed kim.
     Ann goes on leave. The IdP sends Ann twice. Ann returns as kim. The IdP sends Ann. Dan is hired as sam.
     The tenant changes to authentik with nameIdMatches, inheriting. The IdP sends Dan. Dan signs in.`,
  ),
  story(
    "a member gives up a name that changed with their removal",
    `The tenant connects authentik. Ann is hired as max.
     The tenant changes to Entra ID with object IDs as externalId, not inheriting. The IdP sends Ann. Ann signs in.
     Ann goes on leave. Ann returns as val. Ann leaves. The IdP sends Ann. Ann is rehired as val. The IdP sends Ann.
     The tenant changes to Entra ID with opaque NameIDs, inheriting. Cat is hired as max. The IdP sends Cat.
     Cat signs in.`,
  ),
  story(
    "a suspension follows a user that has no ID to its next name",
    `The tenant connects Entra ID. Ben is hired as lee. The IdP sends Ben. Ben is renamed pat. Ben signs in.
     The operator suspends Ben. The IdP sends Ben. Ben is renamed sam. The IdP sends Ben.
     The tenant changes to Google, inheriting. Ben signs in.`,
  ),
  story(
    "an unlinked member's user finds the member that they have since had",
    `The tenant connects Okta. Ben is hired as max. Ben signs in. The IdP sends Ben. Ben goes on leave.
     The IdP sends Ben. The operator unlinks Ben. The operator turns SCIM off. Ben returns as pat. Ben signs in.
     The operator turns SCIM on. The IdP sends Ben. Ben signs in.`,
  ),
  story(
    "a leaver at a former IdP stays out once their name is another's",
    `The tenant connects Okta. Ann is hired as zed. Ann is renamed max. The IdP sends Ann. Ann is renamed zed.
     Ann signs in. Ann leaves. The IdP sends Ann. Cat is hired as zed. The tenant changes to authentik, inheriting.
     Ann tries to sign in. The IdP sends Cat. The operator merges Ann's later member into the earlier.
     Ann tries to sign in.`,
  ),
  story(
    "a suspension does not outlast a username that has passed to someone with another ID",
    `The tenant has managed users. The tenant connects authentik. Ben is hired as pat. Ben signs in. The IdP sends Ben.
     The operator suspends Ben. Ben leaves. The IdP sends Ben. Cat is hired as pat. The IdP sends Cat. Cat leaves.
     The IdP sends Cat. Eve is hired as pat. The tenant changes to Okta, not inheriting. The IdP sends Eve.
     The operator restores Ben. Eve signs in.`,
  ),
  story(
    "restoring a user whose member was unlinked lets SCIM rename its next member",
    `The tenant connects Okta. Ann is hired as zed. Ann signs in. The IdP sends Ann twice. Ann goes on leave.
     The IdP sends Ann. The operator unlinks Ann. The operator turns SCIM off. Ann returns as zed. Ann signs in.
     Ann is renamed sam. The operator turns SCIM on. The IdP sends Ann. Dan is hired as zed. Dan signs in.`,
  ),
  story(
    "a suspension keeps the ID of a user that has gone to someone else",
    `The tenant connects Entra ID. The IdP maps externalId from another GUID. Ann is hired as val. The IdP sends Ann.
     Ann signs in. Ann leaves. The IdP sends Ann twice. Ben is hired as val. The operator suspends Ann.
     The IdP sends Ben twice. Ann is rehired as max. The IdP sends Ann. The tenant changes to Okta, inheriting.
     Ann signs in.`,
  ),
  story(
    "a removal at a former IdP still binds there once its member has been merged into a later IdP's",
    `The tenant connects Okta. Ben is hired as lee. Ben signs in. Ben is renamed zed. Ben signs in.
     The IdP sends Ben. Ben is renamed lee. Ben leaves. The IdP sends Ben.
     The tenant changes to Keycloak, inheriting. Eve is hired as lee. Ben tries to sign in.
     The operator merges Ben's later member into the earlier. Eve signs in.`,
  ),
  story(
    "a merge does not let a user from before a change of IdP lift a later removal",
    `The tenant connects Entra ID with opaque NameIDs, without SCIM. The operator turns SCIM on.
     Eve is invited as sam. The IdP sends Eve. The IdP forgets its users and starts again.
     The tenant changes to authentik, inheriting. Eve signs in. The IdP sends Eve. Eve goes on leave.
     The IdP sends Eve. The tenant changes to Entra ID with opaque NameIDs, inheriting. Eve tries to sign in.
     The operator merges Eve's later member into the earlier. Eve tries to sign in.`,
  ),
  story(
    "a user from before a change of IdP does not lift a later removal",
    `The tenant connects Entra ID. Ann is hired as kim. Ann is renamed zed. The IdP sends Ann.
     The tenant changes to authentik, not inheriting. Ann is renamed lee. Eve is hired as zed. The IdP sends Eve.
     Eve goes on leave. The IdP sends Eve. The tenant changes to Entra ID, inheriting. Eve tries to sign in.
     Eve tries to sign in.`,
  ),
  story(
    "a merge of transient NameIDs keeps no username that was given up",
    `The tenant has managed users. The tenant connects Entra ID with object IDs as externalId.
     The tenant changes to Okta with transient NameIDs, inheriting. Ben is hired as sam. The IdP sends Ben twice.
     Ben signs in. The operator suspends Ben. Ben is renamed kim. Ben signs in. Ben is renamed lee. Ben signs in.
     The IdP sends Ben. The operator merges Ben's later member into the earlier. Gus is hired as kim.
     The IdP sends Gus. Gus signs in.`,
  ),
  story(
    "restoring someone under a name that an active user has leaves their old user inactive",
    `The tenant takes groups from SCIM. The tenant connects Entra ID. Ann is hired as zed. The IdP sends Ann.
     Ann signs in. Ann leaves. The IdP sends Ann. Ann is rehired as max. The IdP forgets its users and starts again.
     The IdP sends Ann. The operator turns SCIM off. Ann signs in. The operator turns SCIM on. Ann signs in.`,
  ),
  story(
    "restoring someone under a name that a leaver's user still has gives them their own user",
    `The tenant takes groups from SCIM. The tenant connects Entra ID with object IDs as externalId.
     The IdP maps externalId from nicknames. Ann is hired as pat. The IdP sends Ann twice. Ann signs in.
     Ben is hired as max. The IdP sends Ben. Ann leaves. The IdP sends Ann. Ben signs in. Ben leaves.
     Ann is rehired as max. The operator turns SCIM off. Ann signs in. The operator turns SCIM on.`,
  ),
  story(
    "a suspension follows the name of a user that it has reached",
    `The tenant connects authentik, without SCIM. The tenant changes to Okta, inheriting. Ann is hired as kim.
     The IdP sends Ann. Ann is renamed val. Ann signs in. The operator suspends Ann. The IdP sends Ann.
     Ann is renamed lee. The IdP sends Ann.
     The tenant changes to Entra ID with object IDs as externalId, not inheriting. Ann signs in.`,
  ),
  story(
    "a guest who was removed loses their address to the next user who has it",
    `The tenant connects Entra ID. Ann is invited as sam. The IdP sends Ann. Ann signs in. Ann leaves.
     The IdP sends Ann. Cat is hired as sam. The IdP sends Cat. Ann is rehired as val. The IdP sends Ann.
     The tenant changes to authentik, inheriting. The IdP sends Cat. Cat signs in.`,
  ),
  story(
    "a suspension is on a guest's email too",
    `The tenant connects Keycloak with subject-id.
     The tenant changes to Entra ID with object IDs as externalId, not inheriting. Ben is invited as pat.
     The IdP sends Ben. Ben is renamed sam. Ben signs in. The IdP sends Ben. Ben leaves. Dan is hired as sam.
     The IdP sends Ben. Dan goes on leave. Dan returns as max. The operator suspends Ben. Ben is rehired as sam.
     The IdP sends Ben. The tenant changes to Keycloak, inheriting. Ben signs in.`,
  ),
  story(
    "a merge does not let an older user at another IdP lift the removal of a member who has none",
    `The tenant connects Entra ID. Ann is hired as lee. Ann signs in. The IdP sends Ann.
     The tenant changes to Entra ID with opaque NameIDs, not inheriting. Ann signs in. The IdP sends Ann. Ann leaves.
     The IdP sends Ann. Ben is hired as lee. The IdP sends Ben. The tenant changes to Keycloak, inheriting.
     The operator merges Ann's later member into the earlier. Ann tries to sign in.
     The operator merges Ann's earlier member into the later. Ann tries to sign in.`,
  ),
  story(
    "one restore lets in a deleted member whose NameID is their ID",
    `The tenant connects Okta. Ben is hired as zed. The IdP sends Ben twice.
     The tenant changes to authentik with nameIdMatches, inheriting. The IdP sends Ben. Ben leaves.
     The IdP sends Ben. Ben is rehired as val. The operator turns SCIM off. Ben signs in.`,
  ),
  story(
    "a new user is not linked to a deleted, suspended member by a name that they had given up",
    `The tenant connects Keycloak with subject-id. Ann is hired as max.
     The tenant changes to authentik with nameIdMatches, inheriting. Ann signs in. Ann is renamed val.
     The IdP sends Ann. The operator suspends Ann. Ann is renamed sam. Cat is hired as lee. The IdP sends Ann.
     Ann leaves. The IdP sends Ann. Cat is renamed val.
     The tenant changes to Entra ID with opaque NameIDs, inheriting. The IdP sends Cat. The operator restores Ann.
     Cat signs in.`,
  ),
  story(
    "one restore lets in someone whom a namesake's suspension has reached through their user",
    `The tenant connects Google. Ann is hired as max. Ann signs in. Ann leaves. Ben is hired as pat.
     The tenant changes to authentik with nameIdMatches, not inheriting. Ben is renamed max. Ben signs in.
     The IdP sends Ben. The operator suspends Ann. The operator turns SCIM off. Ben is renamed val. Ben signs in.`,
  ),
  story(
    "someone who is restored with SCIM off keeps their own user under a colleague's old name",
    `The tenant connects Okta. The tenant changes to Entra ID with object IDs as externalId, inheriting.
     The IdP maps externalId from nicknames. Cat is hired as sam. Dan is hired as pat. The IdP sends Cat.
     Dan signs in. The IdP sends Dan. Cat signs in. Dan goes on leave. The IdP sends Dan.
     The operator turns SCIM off. Cat is renamed lee. Dan returns as sam. Dan signs in. The operator turns SCIM on.
     Dan signs in.`,
  ),
  story(
    "one restore lets in a rehire whose ID was remapped and whose username SCIM is refused",
    `The tenant has managed users. The tenant connects Entra ID with object IDs as externalId, without SCIM.
     Ann is hired as max. Ann signs in. Ann is renamed zed. Ann signs in. The operator turns SCIM on.
     Dan is hired as kim. The IdP sends Dan. The IdP maps externalId from another GUID. Ann goes on leave.
     The IdP sends Ann. The IdP sends Dan. Dan leaves. The IdP sends Dan. Dan is rehired as max. The IdP sends Dan.
     Dan signs in.`,
  ),
];

/** These are played against the Worker, which alone can refuse a restore. */
export const OUTAGE_STORIES = [
  story(
    "a leaver and a suspended member stay out through a deletion, although a backup has them in",
    `The tenant connects Okta. ${ANN}. Ben is hired as lee. The IdP sends Ben. Ben signs in. The operator takes a backup.
     Ann leaves. The IdP sends Ann. The operator suspends Ben. The operator deletes the tenant. Ann tries to sign in.
     Ben signs in.`,
  ),
  story(
    "a hire, a return from leave and a reused name since a backup all outlast a deletion",
    `The tenant connects Okta. ${ANN}. Ben is hired as lee. The IdP sends Ben. Ben signs in. Ben goes on leave.
     The IdP sends Ben. The operator takes a backup. Ben returns as lee. The IdP sends Ben. Ann leaves. The IdP sends Ann.
     Cat is hired as kim. The IdP sends Cat. The operator deletes the tenant. Cat signs in. Ben signs in. Cat leaves.
     The IdP sends Cat. Cat tries to sign in.`,
  ),
  story(
    "someone who leaves while the tenant is shelved has no token that works",
    `The tenant connects Entra ID. ${ANN}. The operator deletes the tenant. Ann leaves. Ben is hired as lee.
     Ben signs in. The IdP sends Ann. Ann tries to sign in.`,
  ),
  story(
    "a restore keeps who is who, and who is out",
    `The tenant connects Okta. ${ANN}. Ann leaves. The IdP sends Ann. Ben is hired as lee. The IdP sends Ben. Ben signs in.
     The operator backs the tenant up, purges it and restores it. Ann tries to sign in. Ben is renamed kim.
     The IdP sends Ben. Ben signs in.`,
  ),
];
