/** A tenant's tokens of every kind, and the forms that make service and admin tokens. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { TokenSecret, TokenSummary } from "../../edge/account/token-parts.tsx";
import { validate } from "../../platform/validate.ts";
import { appsOf, rootOf } from "../../state/tokens/apps.ts";
import { DEFAULT_ADMIN_DAYS, DEFAULT_DAYS } from "../../state/tokens/lifetime.ts";
import { ADMIN_SCOPES, type AdminScope, type TokenKind } from "../../state/tokens/token.ts";
import type { TokenView } from "../../state/tokens/views.ts";
import { ErrorSummary, Field, type Form, freshForm, rejectedForm, Submit, Tick, type Values } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Action, Card, Empty, NextPage, Relative, Table, Warnings } from "../ui/parts.tsx";
import { act, type ConsoleContext, type Input, type OpenTenant, type Route } from "../ui/route.ts";
import { tokenFilter } from "./schemas.ts";
import { createToken, listTokens, revokeToken } from "./tokens.ts";

const PAGE_SIZE = 50;
const KINDS: Record<TokenKind, string> = {
  personal: "Personal",
  service: "Service",
  scim: "SCIM",
  admin: "Admin",
  client: "Client",
};
const SCOPES: Record<AdminScope, string> = {
  read: "Read settings, members and the audit log",
  members: "Also revoke, suspend, restore and unlink members",
  idp: "Also change the IdP, and make SCIM tokens",
};

export const TOKEN_ROUTES: Route[] = [
  { method: "GET", path: "/tokens", run: tokensPage },
  { method: "GET", path: "/tokens/new", run: (context, tenant) => newTokenPage(context, tenant) },
  { method: "POST", path: "/tokens/new", run: makeToken },
  {
    method: "POST",
    path: "/tokens/:id/revoke",
    run: act((context, { record }, { params: { id = "" } }) => revokeToken(context, record, id), "/tokens"),
  },
];

async function tokensPage(context: ConsoleContext, tenant: OpenTenant): Promise<Response> {
  const { url } = context;
  const { record, idpTenant, here } = tenant;
  const filter = validate(tokenFilter, { ...Object.fromEntries(url.searchParams), limit: PAGE_SIZE });
  const { items, cursor } = await listTokens(context, record, filter);
  return tenantPage(
    tenant,
    "/tokens",
    { title: "Tokens" },
    <>
      <Warnings warnings={tenant.tokenWarnings ?? []} />
      {!record.settings.tokens && (
        <p class="notice info">
          Personal and service tokens are off. Turn them on in <a href={`${here}/setup/apps`}>Apps and rules</a>.
        </p>
      )}
      {idpTenant !== record && (
        <p class="notice info">
          Members' personal tokens are listed at <a href={`/${idpTenant.key}/tokens`}>the enterprise</a>.
        </p>
      )}
      <div class="row spread">
        <nav class="row choices" aria-label="Kind of token">
          {Object.entries({ "": "All", ...KINDS }).map(([kind, label]) => (
            <a
              class="button"
              href={`${here}/tokens${kind && `?kind=${kind}`}`}
              aria-current={kind === (filter.kind ?? "") && !filter.memberId ? "page" : undefined}
            >
              {label}
            </a>
          ))}
        </nav>
        <div class="row">
          {record.settings.tokens && (
            <a class="button primary" href={`${here}/tokens/new?kind=service`}>
              New service token
            </a>
          )}
          <a class="button" href={`${here}/tokens/new?kind=admin`}>
            New admin token
          </a>
        </div>
      </div>
      {items.length > 0 ? (
        <Table
          columns={["Token", "Kind", "Expires", "Last used", "Action"]}
          rows={items.map((one) => rowOf(tenant, one))}
        />
      ) : (
        <Empty heading="No tokens" text="Members make their own from their profile. A job gets a service token here." />
      )}
      <NextPage url={url} cursor={cursor} />
    </>,
  );
}

function rowOf({ here }: OpenTenant, token: TokenView): JSX.Element[] {
  const { id, kind, name, apps, scopes, memberId, expiresAt, lastUsedAt } = token;
  const never = <span class="muted">Never</span>;
  const expired = expiresAt !== null && Date.parse(expiresAt) <= Date.now();
  return [
    <>
      <strong>{name}</strong> <code class="muted">{id}</code>
      <p class="small muted">{[...apps, ...scopes].join(", ")}</p>
    </>,
    <>
      <span class="badge">{KINDS[kind]}</span> {memberId && <a href={`${here}/members/${memberId}`}>Member</a>}
    </>,
    expired ? <span class="badge bad">Expired</span> : expiresAt ? <Relative at={expiresAt} /> : never,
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
  const days = admin ? DEFAULT_ADMIN_DAYS : Math.min(DEFAULT_DAYS, record.settings.tokens?.maxDays ?? DEFAULT_DAYS);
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
      <ErrorSummary form={form} />
      <Card heading={title} lead={lead}>
        <div class="pair">
          <Field form={form} name="name" label="Name" required />
          <Field form={form} name="expiresInDays" label="Days until it expires" />
        </div>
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

function requestFrom(context: ConsoleContext, values: Values): unknown {
  const granted = Object.keys(values).flatMap((name) => /^grant (.+)/.exec(name)?.[1] ?? []);
  const common = { name: values.name, expiresInDays: values.expiresInDays ? Number(values.expiresInDays) : undefined };
  return isForAdmin(context)
    ? { kind: "admin", scopes: granted, ...common }
    : { kind: "service", apps: granted, ...common };
}

async function makeToken(context: ConsoleContext, tenant: OpenTenant, { values }: Input): Promise<Response> {
  try {
    const issued = await createToken(context, tenant.record, requestFrom(context, values));
    return tenantPage(
      tenant,
      "/tokens",
      { title: "Your new token", status: 201 },
      <Card heading="Your new token">
        <TokenSummary token={issued} />
        <TokenSecret secret={issued.token} app={issued.apps[0] && rootOf(context.config, issued.apps[0])} />
        <p>
          <a class="button primary" href={`${tenant.here}/tokens`}>
            Done
          </a>
        </p>
      </Card>,
    );
  } catch (error) {
    return newTokenPage(context, tenant, rejectedForm(values, error));
  }
}
