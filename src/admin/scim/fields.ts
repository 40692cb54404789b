import { choice, tick, toggle } from "../ui/fields.tsx";

/** The parts of the `scim` setting. */
export const SCIM_FIELDS = {
  requireProvisioning: tick(
    "Refuse anyone whom the IdP has not provisioned",
    "Turn this on once the first sync has finished, so that the IdP can deactivate everyone who gets in.",
  ),
  nameIdMatches: choice(
    "A person's NameID is their SCIM user's",
    "Choose the external ID for authentik's defaults, and for any IdP that sends an unchanging ID as the NameID.",
    { userName: "User name", externalId: "External ID" },
  ),
  externalIdIsStable: tick(
    "The IdP never changes or reuses an external ID",
    "A renamed or rehired person then keeps their account, and someone who gets a leaver's name does not. Leave it off for Entra ID.",
  ),
  groupsFrom: choice(
    "Groups come from",
    "With SCIM, a change of groups applies at once, and not at the next sign-in.",
    {
      assertion: "Each sign-in",
      scim: "SCIM",
    },
  ),
  groupKey: choice(
    "Rules and apps know a SCIM group by",
    "Choose the external ID if people can rename groups at the IdP.",
    {
      displayName: "Its display name",
      externalId: "Its external ID",
    },
  ),
};

export const SCIM = toggle("SCIM", "It lets the IdP provision and deactivate people.", SCIM_FIELDS);
