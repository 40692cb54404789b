/** The Settings tab's pages, and the field of each setting on them. An app's settings are in apps/fields.tsx. */
import type { Kind } from "../../policy/names.ts";
import {
  choice,
  type Field,
  type Fields,
  lines,
  number,
  optionalBoolean,
  restriction,
  type Section,
  text,
  tick,
  toggle,
} from "../ui/fields.tsx";

export const NAME = text("Name", "People see it on the sign-out and error pages.", { placeholder: "Acme" });
export const ENTERPRISE = text(
  "Enterprise",
  "For an organization that is part of an enterprise, give the enterprise's slug. Otherwise leave this empty.",
);

const GENERAL = {
  name: NAME,
  landingUrl: text(
    "Landing page",
    "Give the path or URL that people should reach when they sign in from the IdP's own dashboard.",
  ),
};

const SUBDOMAIN = tick(
  "Serve this enterprise on a subdomain of its own",
  "Changing this changes the values that the IdP needs, and signs everyone out. The Worker needs TENANT_DOMAIN.",
);

const SHARE_BROWSER_ORIGIN = tick(
  "Share the gateway's address with other tenants' apps",
  "Apps at that address are one site to a browser, so a script in one can read the others' pages. Turn this on only if they trust each other.",
);

const MANAGED_USERS = toggle(
  "Give each member a username",
  "It is made from what the IdP sends. This enterprise's organizations then cannot have an IdP of their own.",
  {
    shortcode: text("Shortcode", "These 3 to 8 letters or digits end each username, except on a subdomain."),
    keysMaxAgeDays: number("Days that keys stay published", "They count from the member's last sign-in.", "7"),
    publishKeys: tick("Publish members' SSH and GPG keys", "Anyone who knows a username can then fetch its keys."),
  },
);

const SIGN_IN = {
  unsolicited: choice(
    "When a sign-in begins at the IdP",
    "This happens when someone opens the app from the IdP's dashboard. Accept it only if the IdP cannot answer our own request, as anyone with an account can then sign another's browser in to it.",
    { restart: "Begin our own sign-in instead", refuse: "Refuse it", accept: "Accept it" },
  ),
  authnContext: restriction(
    "Require a way of signing in, such as multi-factor",
    "Anyone whom the IdP signed in another way must sign in again, and is refused if that falls short too. Try a test sign-in before you go live.",
    {
      accept: lines(
        "Accepted ways",
        "Write each AuthnContextClassRef on its own line.",
        "https://refeds.org/profile/mfa",
      ),
      request: tick("Also ask the IdP for them", "Leave this off if the IdP refuses such requests."),
    },
    { accept: [] },
  ),
};

const PROTOCOL = {
  signRequests: tick("Sign our requests", "Turn this on if the IdP asks for it, and give the IdP our certificate."),
  requireEncryption: tick(
    "Require encrypted assertions",
    "Turn encryption on at the IdP first, or nobody can sign in.",
  ),
  allowLegacyAlgorithms: tick(
    "Allow SHA-1 and short RSA keys",
    "These are weak. Allow them only if the IdP has no other.",
  ),
  clockSkewSeconds: number("Clock skew, in seconds", "The IdP's clock may be this far from ours, up to 3,600."),
};

const SESSIONS = {
  sessionCacheSeconds: number(
    "Seconds between checks of a session",
    "Someone whose access is taken away can go on for this long, up to 300. With 0, every request waits for a check.",
  ),
  tokens: toggle(
    "Allow personal and service tokens",
    "They let git, scripts and jobs into the apps without a browser.",
    {
      maxDays: number("Most days that a new token lasts", "Tokens that exist already keep their expiry.", "90"),
      maxDaysSinceSignIn: number(
        "Most days since a sign-in",
        "After that, a member's tokens are paused until they sign in.",
        "30",
      ),
    },
  ),
};

/** A form's values are trimmed, so a separator with a space in it is written as a JSON string. */
const GROUP_SEPARATOR: Field = {
  ...text(
    "Group separator",
    'If several groups arrive as one value, give the mark between them. Put a space in quotes: " ".',
  ),
  toValues: (value = "", name) => ({ [name]: /[\s"\p{C}]/u.test(`${value}`) ? JSON.stringify(value) : `${value}` }),
  fromValues({ groupSeparator = "" }) {
    try {
      return (groupSeparator.startsWith('"') ? JSON.parse(groupSeparator) : groupSeparator) || undefined;
    } catch {
      return groupSeparator;
    }
  },
};

const ATTRIBUTES = {
  emails: ["Email attribute", "Rules can admit people by it, so use one that they cannot edit."],
  groups: ["Groups attribute", "Rules can admit people by it, so use one that they cannot edit."],
  full_name: ["Full name attribute", "Apps and the console show people by it."],
  username: ["Username attribute", "A managed user's username is made from it."],
  public_keys: ["SSH keys attribute", "Each of its values is one public key."],
  gpg_keys: ["GPG keys attribute", "Each of its values is one public key."],
} as const;

/** How an assertion becomes a profile. With the `names` of the attributes that the IdP sent, each is chosen from a list. */
export function attributeSections(names: string[] = []): Section[] {
  const options =
    names.length > 0 ? Object.fromEntries([["", "The usual names"], ...names.map((one) => [one, one])]) : undefined;
  const attributes = Object.entries(ATTRIBUTES).map(([name, [label, hint]]) => [
    `attributes.${name}`,
    text(label, hint, { options, half: true }),
  ]);
  const nameId: Fields = {
    "nameId.isEmail": tick(
      "Use the NameID as the email address",
      "This applies if it is one, and no attribute has one.",
    ),
    "nameId.ignoreCase": tick(
      "Ignore the case of NameIDs",
      "Mona@example.com and mona@example.com are then one member.",
    ),
    "nameId.format": text("NameID format to ask for", "Most IdPs need none. If yours does, give the whole URN."),
  };
  return [
    {
      heading: "Attribute names",
      lead: "The usual names are read by default. Give one only where your identity provider calls it something else.",
      fields: { ...Object.fromEntries(attributes), groupSeparator: GROUP_SEPARATOR },
    },
    { heading: "NameID", lead: "The NameID is the name by which the IdP says who has signed in.", fields: nameId },
  ];
}

const FORWARD = lines(
  "Attributes to forward",
  "Write one name on each line. From a member's next sign-in, apps find its values in the JWT's attributes claim.",
);

const INHERIT = text(
  "Inherit accounts from",
  "When you move to another IdP, give the former one's entity ID here, so that people keep their accounts.",
);

/** By what follows /settings/ in the page's path. */
export function settingsPages(kind: Kind): Record<string, { label: string; sections: Section[] }> {
  const own: Fields = kind === "orgs" ? { enterprise: ENTERPRISE } : { subdomain: SUBDOMAIN };
  const accounts = { ...(kind === "enterprises" && { managedUsers: MANAGED_USERS }), inheritAccountsFrom: INHERIT };
  return {
    general: {
      label: "General",
      sections: [{ heading: "General", fields: { ...GENERAL, ...own, shareBrowserOrigin: SHARE_BROWSER_ORIGIN } }],
    },
    "sign-in": {
      label: "Sign-in",
      sections: [
        { heading: "Sign-in", fields: SIGN_IN },
        { heading: "Signatures and encryption", fields: PROTOCOL },
      ],
    },
    attributes: {
      label: "Attributes",
      sections: [...attributeSections(), { heading: "What apps are told", fields: { forwardAttributes: FORWARD } }],
    },
    accounts: { label: "Accounts", sections: [{ heading: "Accounts", fields: accounts }] },
    sessions: { label: "Sessions and tokens", sections: [{ heading: "Sessions and tokens", fields: SESSIONS }] },
  };
}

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
  externalIdIsStable: optionalBoolean(
    "An external ID identifies a person for good",
    "One that does keeps a renamed or rehired person's account, and keeps a leaver's from a new hire.",
    ["If it looks generated, as a UUID does", "Always", "Never"],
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
