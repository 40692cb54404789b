/** A tenant's tokens of every kind, and the forms that make service and admin tokens. */

import type { JSX } from "hono/jsx/jsx-runtime";
import { GrantHolder, TokenSecret, TokenSummary } from "../../edge/account/tokens-page.tsx";
import { Unbroken } from "../../edge/http/pages/page.tsx";
import { appsOf, rootOf } from "../../state/credentials/apps.ts";
import {
  ADMIN_SCOPES,
  type AdminScope,
  defaultDays,
  hasExpired,
  openedBy,
  type TokenKind,
  type TokenView,
} from "../../state/credentials/kinds.ts";
import { OPERATOR_ONLY } from "../access.ts";
import type { InputOf, OutputOf } from "../api/operations.ts";
import { type MemberLink, memberLinks } from "../members/member-cards.tsx";
import { edited, Inputs, labelsOf, number, text } from "../ui/fields.tsx";
import { ErrorSummary, type Form, freshForm, Submit, Tick } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Action, Card, Choices, Empty, LinkButton, NextPage, Relative, Table, Warnings } from "../ui/parts.tsx";
import { action, type ConsoleContext, type Input, listRoute, type OpenTenant, type Route } from "../ui/route.ts";

const KINDS: Record<TokenKind, string> = {
  personal: "Personal",
  service: "Service",
  scim: "SCIM",
  admin: "Admin",
  client: "Client",
  oauth: "OAuth",
};
const SCOPES: Record<AdminScope, string> = {
  read: "It can read the settings, the members and the audit log.",
  members: "It can also revoke, suspend, restore and unlink members.",
  idp: "It can also change the IdP, and make SCIM tokens.",
};

const FIELDS = {
  name: text("Name", "Say what it is for, so that you know it in the list.", { required: true, half: true }),
  expiresInDays: number("Days until it expires", "You can revoke it sooner."),
};

/** A tenant's own administrator has only SCIM tokens, which are on the SCIM page. */
export const TOKEN_ROUTES: Route[] = [
  listRoute("/tokens", "listTokens", tokensPage),
  { method: "GET", path: "/tokens/new", run: (context, tenant) => newTokenPage(context, tenant) } satisfies Route,
  action("/tokens/new", "createToken", issuedPage, { input: readNewToken, rejected: newTokenPage }),
  action("/tokens/:id/revoke", "revokeToken", "/tokens"),
].map((route) => ({ ...route, ...OPERATOR_ONLY }));

async function tokensPage(
  context: ConsoleContext,
  tenant: OpenTenant,
  filter: InputOf<"listTokens">,
): Promise<Response> {
  const { url } = context;
  const { record, idpTenant, here } = tenant;
  const { items, cursor } = await tenant.perform("listTokens", filter);
  const link = await memberLinks(
    context,
    record,
    items.map(({ memberId }) => memberId),
  );
  return tenantPage(
    tenant,
    "/tokens",
    { title: "Tokens" },
    <>
      <Warnings warnings={tenant.tokenWarnings} />
      {!record.settings.tokens && (
        <p class="notice info">
          Personal and service tokens are off. Turn them on in <a href={`${here}/settings/sessions`}>Settings</a>.
        </p>
      )}
      {idpTenant !== record && (
        <p class="notice info">
          Members' personal tokens and OAuth grants are listed at{" "}
          <a href={`/${idpTenant.key}/tokens`}>the enterprise</a>.
        </p>
      )}
      <div class="row spread">
        <Choices
          label="Kind of token"
          to={`${here}/tokens?kind=`}
          options={{ "": "All", ...KINDS }}
          chosen={filter.memberId ? undefined : String(filter.kind ?? "")}
        />
        <div class="row">
          {record.settings.tokens && (
            <LinkButton to={`${here}/tokens/new?kind=service`} label="New service token" primary />
          )}
          <LinkButton to={`${here}/tokens/new?kind=admin`} label="New admin token" />
        </div>
      </div>
      <Table
        columns={["Token", "Kind", "Expires", "Last used", "Action"]}
        rows={items.map((one) => rowOf(tenant, one, link))}
      >
        <Empty heading="No tokens" text="Members make their own from their profile. A job gets a service token here." />
      </Table>
      <NextPage url={url} cursor={cursor} />
    </>,
  );
}

function rowOf({ here }: OpenTenant, token: TokenView, link: MemberLink): JSX.Element[] {
  const { id, kind, name, memberId, expiresAt, lastUsedAt } = token;
  const never = <span class="muted">Never</span>;

  return [
    <>
      <strong>{name}</strong> <code class="muted">{id}</code>
      <p class="small muted">
        {Unbroken({ text: (kind === "client" ? [token.clientId] : openedBy(token)).join(", ") })}
      </p>
      <GrantHolder token={token} />
    </>,
    <>
      <span class="badge">{KINDS[kind]}</span> {memberId && link(memberId)}
    </>,
    hasExpired(token) ? <span class="badge bad">Expired</span> : expiresAt ? <Relative at={expiresAt} /> : never,
    lastUsedAt ? <Relative at={lastUsedAt} /> : never,
    <Action to={`${here}/tokens/${id}/revoke`} label="Revoke" kind="slim danger" />,
  ];
}

function isForAdmin({ url }: ConsoleContext): boolean {
  return url.searchParams.get("kind") === "admin";
}

function newTokenPage(context: ConsoleContext, tenant: OpenTenant, submitted?: Form): Response {
  const { record, here } = tenant;
  const admin = isForAdmin(context);
  const days = defaultDays(admin ? "admin" : "service", record.settings);
  const form = submitted ?? freshForm({ expiresInDays: String(days) });
  const choices = admin
    ? ADMIN_SCOPES.map((scope) => ({ value: scope, hint: SCOPES[scope] }))
    : appsOf(context.config, record).map(({ url }) => ({ value: url, hint: undefined }));
  const title = admin ? "New admin token" : "New service token";
  const lead = admin
    ? "It lets this tenant's own administrators use the admin API, for this tenant alone."
    : "It lets a job into the apps that you choose, whatever their allow rules say.";
  return tenantPage(
    tenant,
    "/tokens",
    { title, status: form.status },
    <form class="stack" method="post" action={`${here}/tokens/new?kind=${admin ? "admin" : "service"}`}>
      <ErrorSummary form={form} labels={{ ...labelsOf(FIELDS), apps: "Apps", scopes: "Scopes" }} />
      <Card heading={title} lead={lead}>
        <Inputs form={form} fields={FIELDS} />
        <fieldset class="stack tight">
          <legend>{admin ? "Scopes" : "Apps that it opens"}</legend>
          {choices.map(({ value, hint }) => (
            <Tick form={form} name={`grant ${value}`} label={value} hint={hint} />
          ))}
        </fieldset>
      </Card>
      <Submit label="Make token" />
    </form>,
  );
}

function readNewToken(context: ConsoleContext, _tenant: OpenTenant, { values }: Input): InputOf<"createToken"> {
  const granted = Object.keys(values).flatMap((name) => (values[name] && /^grant (.+)/.exec(name)?.[1]) || []);
  const request = isForAdmin(context) ? { kind: "admin", scopes: granted } : { kind: "service", apps: granted };
  return edited(FIELDS, { ...request, name: "" }, values);
}

function issuedPage(context: ConsoleContext, tenant: OpenTenant, issued: OutputOf<"createToken">): Response {
  return tenantPage(
    tenant,
    "/tokens",
    { title: "Your new token", status: 201 },
    <Card heading="Your new token">
      <TokenSummary token={issued} />
      <TokenSecret secret={issued.token} app={issued.apps[0] && rootOf(context.config, issued.apps[0])} />
      <p>
        <LinkButton to={`${tenant.here}/tokens`} label="Done" primary />
      </p>
    </Card>,
  );
}
