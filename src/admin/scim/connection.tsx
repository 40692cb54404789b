/** The SCIM URL and tokens, under the names that each IdP's own screens give them. */

import type { JSX } from "hono/jsx/jsx-runtime";
import { TokenSummary } from "../../edge/account/tokens-page.tsx";
import type { ScimSettings } from "../../policy/record.ts";
import type { TokenView } from "../../state/credentials/kinds.ts";
import { Action, Card, Choices, CopyValue, Dangerous, Relative } from "../ui/parts.tsx";

interface Vendor {
  name: string;
  where: string;
  url: string;
  token: string;
  next: string;
  /** How its users are best matched to sign-ins, where that is known. */
  matching?: Pick<ScimSettings, "nameIdMatches" | "externalIdIsStable"> & { why: string };
}

const MATCH = "Its userName must be the same as the NameID that it sends at sign-in.";

const VENDORS = {
  any: {
    name: "Any IdP",
    where: "Add SCIM 2.0 provisioning to the SAML application. Google Workspace has none for custom apps.",
    url: "SCIM base URL",
    token: "Bearer token",
    next: MATCH,
  },
  okta: {
    name: "Okta",
    where:
      "In the app, General → App Settings → Provisioning → SCIM. Then Provisioning → Integration, with the mode HTTP Header.",
    url: "SCIM connector base URL",
    token: "Authorization (Bearer)",
    next: "Make userName the unique identifier field. Under Supported provisioning actions, tick Push New Users, Push Profile Updates and Push Groups. Under To App, turn on Create Users, Update User Attributes and Deactivate Users. Okta sends nothing when someone is only suspended there.",
    matching: {
      nameIdMatches: "userName",
      externalIdIsStable: undefined,
      why: "Okta's NameID is the user name, and its external IDs are recognized without a setting.",
    },
  },
  entra: {
    name: "Entra ID",
    where: "In the enterprise application, Provisioning → New configuration.",
    url: "Tenant URL",
    token: "Secret Token",
    next: "Under Attribute mapping, map externalId from objectId in place of mailNickname, and then choose Start provisioning. Entra ID syncs about every 40 minutes. Provision on demand does not take out someone who was disabled or deleted, so suspend them here when they must be out at once.",
    matching: {
      nameIdMatches: "userName",
      externalIdIsStable: undefined,
      why: "Entra ID's NameID is the user name, and its default external ID is a nickname that can change. Its object IDs are recognized without a setting.",
    },
  },
  authentik: {
    name: "authentik",
    where: "Applications → Providers → Create → SCIM Provider. Add it to the application as a backchannel provider.",
    url: "URL",
    token: "Token",
    next: "By default its NameID is what it sends as externalId. If you have mapped the NameID to the username, compare it with the user name instead.",
    matching: {
      nameIdMatches: "externalId",
      externalIdIsStable: true,
      why: "By default, authentik's NameID is the external ID of the person's SCIM user, and it never changes. With these settings, sign-ins are matched by it.",
    },
  },
  onelogin: {
    name: "OneLogin",
    where: "In an app of the type SCIM Provisioner with SAML (SCIM v2 Core), Configuration.",
    url: "SCIM Base URL",
    token: "SCIM Bearer Token",
    next: `Enable the API connection, and then provisioning. Untick each box under “Require admin approval”, or every change waits for someone to approve it. ${MATCH}`,
  },
  jumpcloud: {
    name: "JumpCloud",
    where: "In the SSO application, Identity Management, with SCIM 2.0.",
    url: "Base URL",
    token: "Token Key",
    next: `Activating makes a test user and then deletes it, so give it an address that nobody signs in with. ${MATCH}`,
  },
  ping: {
    name: "PingFederate",
    where: "In the SP connection, Outbound Provisioning with the SCIM connector, version 2.0.",
    url: "SCIM URL",
    token: "Access Token",
    next: `Choose OAuth 2 Bearer Token as the authentication method. ${MATCH}`,
  },
} satisfies Record<string, Vendor>;

interface Props {
  /** The path of the SCIM page. */
  here: string;
  /** The vendor that was asked for, if any. */
  idp: string | null;
  scimUrl: string;
  /** Null for someone who may not see or make them. */
  tokens: TokenView[] | null;
  /** A token that has just been made. */
  secret?: string;
}

export function vendorOf(idp: string | null): [id: string, vendor: Vendor] {
  return Object.entries(VENDORS).find(([id]) => id === idp) ?? ["any", VENDORS.any];
}

export function ScimConnection({ here, idp, scimUrl, tokens, secret }: Props): JSX.Element {
  const [chosen, vendor] = vendorOf(idp);
  const names = Object.fromEntries(Object.entries(VENDORS).map(([id, { name }]) => [id, name]));
  return (
    <Card heading="Give these values to your identity provider">
      {!secret && <Choices label="Kind of identity provider" to={`${here}?idp=`} options={names} chosen={chosen} />}
      <p>{vendor.where}</p>
      <CopyValue label={vendor.url} value={scimUrl} />
      {secret && (
        <>
          <CopyValue label={vendor.token} value={secret} />
          <p class="notice warn">
            Copy the token now. It is not shown again. <a href={`${here}?idp=${chosen}`}>Done</a>
          </p>
        </>
      )}
      {tokens && !secret && (
        <div class="stack">
          <h3>{vendor.token}</h3>
          <ul class="plain lines" hidden={tokens.length === 0}>
            {tokens.map((token) => tokenRow(here, token))}
          </ul>
          <Action
            to={`${here}/tokens?idp=${chosen}`}
            label="Make a token"
            kind={tokens.length === 0 ? "primary" : ""}
          />
          {tokens.length > 0 && (
            <p class="small muted">To rotate a token, make another, give it to the IdP, and then revoke the old one.</p>
          )}
        </div>
      )}
      <p>{vendor.next}</p>
    </Card>
  );
}

function tokenRow(here: string, token: TokenView): JSX.Element {
  return (
    <li class="row spread">
      <div>
        <TokenSummary token={token} />
        <p class="small muted">
          Made <Relative at={token.createdAt} />
        </p>
      </div>
      <Dangerous
        to={`${here}/tokens/${token.id}/revoke`}
        label="Revoke"
        effect="An IdP that uses this token can no longer deactivate anyone."
      />
    </li>
  );
}
