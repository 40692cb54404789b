/** A tenant's OpenID Connect clients: their list, and the page of each, with the values to give its app. */

import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { TokenSummary } from "../../edge/account/tokens-page.tsx";
import { Unbroken } from "../../edge/http/pages/page.tsx";
import { OIDC_PATHS } from "../../edge/http/urls.ts";
import { Refusal } from "../../platform/refusal.ts";
import { isSame } from "../../policy/diff.ts";
import { entityIdOf, issuerOf } from "../../policy/names.ts";
import { clientOf, clientUrl, type OidcClient } from "../../policy/record.ts";
import { SCOPES } from "../../protocol/oauth/oidc.ts";
import { CREDENTIALS, hasExpired, type TokenView } from "../../state/credentials/kinds.ts";
import { isOperator, OPERATOR_ONLY } from "../access.ts";
import type { InputOf, OutputOf } from "../api/operations.ts";
import { describeAllow } from "../apps/fields.tsx";
import { saveDraft } from "../tenants/drafts.ts";
import { withValue } from "../ui/fields.tsx";
import { appPage } from "../ui/layout.tsx";
import {
  Action,
  Card,
  CopyValue,
  Dangerous,
  DangerousCard,
  Heading,
  LinkButton,
  Relative,
  Table,
} from "../ui/parts.tsx";
import { act, action, type ConsoleContext, type Input, type OpenTenant, type Route } from "../ui/route.ts";
import { type SettingsForm, settingsRoutes } from "../ui/settings-form.tsx";
import { clientSections, OIDC } from "./fields.ts";

export const CLIENT_ROUTES: Route[] = [
  ...settingsRoutes("/oidc", {}, (_context, tenant) => ({
    sections: [{ heading: "OpenID Connect", fields: { oidc: OIDC } }],
    next: "/apps",
    page: (form, status) => appPage(tenant, "OpenID Connect", status, form),
  })),
  ...settingsRoutes("/new-client", {}, newClientForm),
  ...settingsRoutes("/clients/:client", {}, clientForm),
  { method: "POST", path: "/clients/:client/remove", run: act(removeClient, "/apps") },
  { ...action("/clients/:client/secrets", "createToken", secretPage, { input: newSecret }), ...OPERATOR_ONLY },
  { ...action("/clients/:client/secrets/:id/revoke", "revokeToken", "/clients/:client"), ...OPERATOR_ONLY },
];

/** The second part of the Apps page. An organization that signs in through its enterprise has no clients of its own. */
export function ClientList({ tenant }: { tenant: OpenTenant }): JSX.Element | null {
  const { record, idpTenant, drafted, here, viewer } = tenant;
  const { oidc } = drafted.settings;
  if (!oidc && (idpTenant.key !== record.key || !drafted.idp || !isOperator(viewer))) return null;
  const rows = (oidc?.clients ?? []).map((client) => [
    <>
      <a class="name" href={isOperator(viewer) ? `${here}/clients/${client.id}` : undefined}>
        {client.name ?? client.id}
      </a>{" "}
      {!isSame(client, clientOf(record.settings, client.id)) && <span class="badge info">Not live yet</span>}
    </>,
    <code>{client.id}</code>,
    describeAllow(client.allow),
    <a href={clientUrl(client)}>
      <Unbroken text={clientUrl(client)} />
    </a>,
  ]);
  return (
    <>
      <Heading text="OpenID Connect clients">
        {isOperator(viewer) && oidc && <LinkButton to={`${here}/oidc`} label="Email domains" />}
        {isOperator(viewer) && <LinkButton to={`${here}/new-client`} label="Add a client" />}
      </Heading>
      <Table columns={["Client", "Client ID", "Who gets in", "Link"]} rows={rows}>
        <p class="muted">
          An app that has accounts of its own, such as Grafana or Gitea, can sign people in through this tenant. It need
          not be one of the apps above.
        </p>
      </Table>
    </>
  );
}

function getClient({ drafted }: OpenTenant, id: string | undefined): { client: OidcClient; at: string } {
  const client = clientOf(drafted.settings, id);
  if (!client) throw new Refusal("not_found", { problem: "This tenant has no such client. It may have been removed." });
  return { client, at: `oidc.clients[${drafted.settings.oidc?.clients.indexOf(client)}]` };
}

function newClientForm(_context: ConsoleContext, tenant: OpenTenant): SettingsForm {
  return {
    sections: clientSections(true),
    at: `oidc.clients[${tenant.drafted.settings.oidc?.clients.length ?? 0}]`,
    initial: { id: "" },
    button: "Add the client",
    next: ({ oidc }) => `/clients/${oidc?.clients.at(-1)?.id}`,
    page: (form, status) => appPage(tenant, "Add a client", status, form),
  };
}

async function clientForm(_context: ConsoleContext, tenant: OpenTenant, { params }: Input): Promise<SettingsForm> {
  const { client, at } = getClient(tenant, params.client);
  const { items } = await tenant.perform("listTokens", { kind: "client", limit: 1000 });
  const secrets = items.filter(({ clientId }) => clientId === client.id);
  const values = (
    <Values tenant={tenant} id={client.id}>
      <Secrets tenant={tenant} id={client.id} secrets={secrets} />
    </Values>
  );
  const removal = (
    <DangerousCard
      to={`${tenant.here}/clients/${client.id}/remove`}
      fields={{ seen: tenant.seen }}
      label="Remove this client"
      effect="Once you go live, nobody can sign in to it and its secrets are erased. Sessions that the app already has go on."
    />
  );
  return {
    sections: clientSections(false),
    at,
    page: (form, status) => appPage(tenant, client.name ?? client.id, status, values, form, removal),
  };
}

function removeClient(context: ConsoleContext, tenant: OpenTenant, { params, values }: Input): Promise<void> {
  const settings = withValue(tenant.drafted.settings, getClient(tenant, params.client).at, undefined);
  return saveDraft(context, tenant, settings, values.seen);
}

function newSecret(_context: ConsoleContext, tenant: OpenTenant, { params }: Input): InputOf<"createToken"> {
  const { id, name = id } = getClient(tenant, params.client).client;
  return { kind: "client", name, clientId: id };
}

function secretPage(_context: ConsoleContext, tenant: OpenTenant, issued: OutputOf<"createToken">): Response {
  const { name, token, clientId: id = "" } = issued;
  return appPage(
    tenant,
    name,
    201,
    <Values tenant={tenant} id={id}>
      <CopyValue label="Client secret" value={token} />
      <p class="notice warn">
        Copy the secret now. It is not shown again. <a href={`${tenant.here}/clients/${id}`}>Done</a>
      </p>
    </Values>,
  );
}

function Values({
  tenant: { config, drafted },
  id,
  children,
}: {
  tenant: OpenTenant;
  id: string;
  children?: Child;
}): JSX.Element {
  const url = (endpoint: keyof typeof OIDC_PATHS): string => entityIdOf(config, drafted) + OIDC_PATHS[endpoint];
  return (
    <Card heading="Give these values to the app">
      <CopyValue label="Issuer" value={issuerOf(config, drafted)} />
      <CopyValue label="Discovery URL" value={url("discovery")} />
      <CopyValue label="Scopes" value={SCOPES.join(" ")} />
      <CopyValue label="Client ID" value={id} />
      {children}
      <details>
        <summary>For an app that asks for each endpoint</summary>
        <div class="stack">
          <CopyValue label="Authorization URL" value={url("authorize")} />
          <CopyValue label="Token URL" value={url("token")} />
          <CopyValue label="UserInfo URL" value={url("userinfo")} />
          <CopyValue label="JWKS URL" value={url("jwks")} />
          <CopyValue label="End-session URL" value={url("endSession")} />
        </div>
      </details>
    </Card>
  );
}

function Secrets({ tenant, id, secrets }: { tenant: OpenTenant; id: string; secrets: TokenView[] }): JSX.Element {
  const here = `${tenant.here}/clients/${id}/secrets`;
  const live = secrets.filter((secret) => !hasExpired(secret));
  return (
    <div class="stack tight">
      <h3>Client secret</h3>
      <ul class="plain lines">
        {secrets.map((secret) => (
          <li class="stack tight">
            <TokenSummary token={secret} />
            <p class="small muted">
              Made <Relative at={secret.createdAt} />
            </p>
            <Dangerous
              to={`${here}/${secret.id}/revoke`}
              label="Revoke"
              effect="An app that uses this secret can no longer sign anyone in."
            />
          </li>
        ))}
      </ul>
      {clientOf(tenant.record.settings, id) ? (
        live.length < CREDENTIALS.client.most && (
          <Action to={here} label="Make a secret" kind={live.length === 0 ? "primary" : ""} />
        )
      ) : (
        <p class="notice info">This client is only in the draft. Go live, and then make its secret here.</p>
      )}
      {live.length > 0 && (
        <p class="small muted">
          Two can be live at once. To replace one, make another, give it to the app, and then revoke the old one.
        </p>
      )}
    </div>
  );
}
