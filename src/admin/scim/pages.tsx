/** The SCIM page: connecting an IdP, and how its sync is going. A set-up link's portal has it too. */

import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { HiddenFields } from "../../edge/http/pages/page.tsx";
import { redirect } from "../../edge/http/responses.ts";
import { digestOf, isSame } from "../../policy/diff.ts";
import { scimUrlOf } from "../../policy/names.ts";
import { displayName } from "../../policy/record.ts";
import { may, mayChange } from "../access.ts";
import { type InputOf, OPERATIONS } from "../api/operations.ts";
import { SCIM_FIELDS } from "../settings/fields.ts";
import { chosenVendor } from "../setup/vendors.ts";
import { previewSettings } from "../tenants/notices.ts";
import { writeSettings } from "../tenants/write.ts";
import { edited, Inputs, valuesOf } from "../ui/fields.tsx";
import { freshForm, Submit } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import {
  Action,
  Card,
  Dangerous,
  Empty,
  LinkButton,
  NextPage,
  Relative,
  Table,
  Tiles,
  Warnings,
} from "../ui/parts.tsx";
import { action, type ConsoleContext, type Input, listRoute, type OpenTenant, type Route } from "../ui/route.ts";
import { ScimConnection, vendorOf } from "./connection.tsx";
import type { ScimStatusView } from "./operations.ts";

export const SCIM_ROUTES: Route[] = [
  { method: "GET", path: "/scim", scopes: ["read", "setup"], run: (context, tenant) => scimPage(context, tenant) },
  { method: "POST", path: "/scim", scopes: ["setup"], run: saveScim },
  action("/scim/tokens", "createToken", (context, tenant, { token }) => scimPage(context, tenant, token), {
    input: newToken,
  }),
  action("/scim/tokens/:id/revoke", "revokeToken", "/scim"),
  listRoute("/scim/groups", "listScimGroups", groupsPage),
  listRoute("/scim/groups/:id", "getScimGroup", groupPage),
];

function newToken(context: ConsoleContext, tenant: OpenTenant): InputOf<"createToken"> {
  const [id, { name }] = vendorOf(chosenVendor(context, tenant));
  return { kind: "scim", name: id === "any" ? "SCIM" : name };
}

async function scimPage(context: ConsoleContext, tenant: OpenTenant, secret?: string): Promise<Response> {
  const { record, idpTenant, here, viewer } = tenant;
  const show = (body: Child): Response => tenantPage(tenant, "/scim", { title: "SCIM" }, body);
  if (idpTenant.key !== record.key) {
    return show(
      <Empty heading="SCIM belongs to the enterprise" text="This organization's members are those of its enterprise.">
        <a href={`/${idpTenant.key}/scim`}>{displayName(idpTenant)}</a>
      </Empty>,
    );
  }
  if (!record.idp) {
    return show(<Empty heading="Connect an IdP first" text="SCIM can be turned on once single sign-on is live." />);
  }
  if (!record.settings.scim) {
    const text =
      "With SCIM, someone whom the IdP deactivates is out within seconds. Turning it on changes nobody's access until the IdP says something.";
    return show(
      <Empty heading="SCIM is off" text={text}>
        {mayChange(viewer, "scim") && <TurnOn tenant={tenant} />}
      </Empty>,
    );
  }
  const unmatched = tenant.memberWarnings.filter(({ code }) => code === "scim_unmatched");
  const [status, tokens] = await Promise.all([
    tenant.perform("getScimStatus"),
    may(viewer, OPERATIONS.listTokens) ? tenant.perform("listTokens", { kind: "scim" }) : null,
  ]);
  return show(
    <>
      {!secret && <Sync tenant={tenant} status={status} />}
      {!secret && <Warnings warnings={unmatched} />}
      {!secret && mayChange(viewer, "scim") && <Proposal tenant={tenant} idp={chosenVendor(context, tenant)} />}
      <ScimConnection
        here={`${here}/scim`}
        idp={chosenVendor(context, tenant)}
        scimUrl={scimUrlOf(context.config, record)}
        tokens={tokens?.items ?? null}
        secret={secret}
      />
      {!secret && mayChange(viewer, "scim") && <ScimSettings tenant={tenant} />}
    </>,
  );
}

function Sync({ tenant: { here, viewer }, status }: { tenant: OpenTenant; status: ScimStatusView }): JSX.Element {
  const count = (value: number, path: string): Child =>
    may(viewer, { scopes: ["read"] }) ? (
      <a href={here + path}>{value.toLocaleString("en")}</a>
    ) : (
      value.toLocaleString("en")
    );
  const tiles: [string, Child][] = [
    ["Last sync", status.lastSyncAt ? <Relative at={status.lastSyncAt} /> : "Never"],
    ["Users", count(status.users, "/members?provisioned=true")],
    ["Groups", count(status.groups, "/scim/groups")],
    ["Members with no SCIM user", count(status.unprovisionedMembers, "/members?provisioned=false")],
  ];
  return (
    <>
      <Tiles tiles={tiles} />
      {status.pendingChanges > 0 && (
        <p class="notice info">Changes still on their way to sessions: {status.pendingChanges.toLocaleString("en")}.</p>
      )}
      {status.errors.length > 0 && (
        <Card
          heading="Recent errors"
          lead="These requests from the IdP were refused and changed nothing, or had a part that was skipped."
        >
          <ul class="plain lines">
            {status.errors.map(({ at, request, status: code, problem, fix }) => (
              <li class="stack tight">
                <p class="small muted">
                  <span class="badge bad">{code}</span> <code>{request}</code> <Relative at={at} />
                </p>
                <p>{problem}</p>
                {fix && (
                  <p>
                    <strong>Fix:</strong> {fix}
                  </p>
                )}
              </li>
            ))}
          </ul>
        </Card>
      )}
    </>
  );
}

async function groupsPage(
  context: ConsoleContext,
  tenant: OpenTenant,
  query: InputOf<"listScimGroups">,
): Promise<Response> {
  const { items, cursor } = await tenant.perform("listScimGroups", query);
  const rows = items.map(({ id, displayName, externalId, size }) => [
    <a class="name" href={`${tenant.here}/scim/groups/${id}`}>
      {displayName}
    </a>,
    externalId ? <code>{externalId}</code> : <span class="muted">None</span>,
    size.toLocaleString("en"),
  ]);
  return tenantPage(
    tenant,
    "/scim",
    { title: "Groups", below: ["SCIM", "/scim"] },
    <>
      {tenant.idpTenant.settings.scim?.groupsFrom !== "scim" && (
        <p class="notice info">Groups come from each sign-in, so these decide nothing.</p>
      )}
      <Table columns={["Group", "External ID", "Members"]} rows={rows}>
        <Empty heading="No groups" text="Groups appear here when the IdP pushes them." />
      </Table>
      <NextPage url={context.url} cursor={cursor} />
    </>,
  );
}

async function groupPage(
  context: ConsoleContext,
  tenant: OpenTenant,
  query: InputOf<"getScimGroup">,
): Promise<Response> {
  const { displayName, items, cursor } = await tenant.perform("getScimGroup", query);
  const rows = items.map(({ userName, active, memberId }) => [
    memberId ? (
      <a class="name" href={`${tenant.here}/members/${memberId}`}>
        {userName}
      </a>
    ) : (
      userName
    ),
    active ? <span class="badge good">Active</span> : <span class="badge bad">Deactivated</span>,
  ]);
  return tenantPage(
    tenant,
    "/scim",
    { title: displayName, below: ["Groups", "/scim/groups"] },
    <>
      <Table columns={["User", "At the IdP"]} rows={rows}>
        <Empty heading="No members" text="The IdP has put nobody in this group." />
      </Table>
      <NextPage url={context.url} cursor={cursor} />
    </>,
  );
}

// The `scim` setting. It goes live at once, but only after the person has seen whom it would put out.

function TurnOn({ tenant: { here, record } }: { tenant: OpenTenant }): JSX.Element {
  return <Action to={`${here}/scim`} fields={{ seen: digestOf(record, "scim") }} label="Turn SCIM on" kind="primary" />;
}

/** Offers the settings that suit the chosen IdP, until they are the live ones. */
function Proposal({ tenant: { here, record }, idp }: { tenant: OpenTenant; idp: string }): JSX.Element | null {
  const [, { name, matching }] = vendorOf(idp);
  if (!matching) return null;
  const { why, ...proposed } = matching;
  const [live, wanted] = [record.settings.scim, { ...record.settings.scim, ...proposed }].map((scim) =>
    valuesOf(SCIM_FIELDS, scim),
  );
  if (isSame(live, wanted)) return null;
  return (
    <Card heading={`Settings that suit ${name}`} lead={why}>
      <Action
        to={`${here}/scim?idp=${idp}`}
        fields={{ ...wanted, seen: digestOf(record, "scim") }}
        label="Use these settings"
      />
    </Card>
  );
}

export function ScimSettings({ tenant }: { tenant: OpenTenant }): JSX.Element {
  const form = freshForm(valuesOf(SCIM_FIELDS, tenant.record.settings.scim));
  return (
    <Card
      heading="Settings"
      lead="These go live when you save them. Before a change takes anyone's access away, you are told how many members it affects."
    >
      <form class="stack" method="post" action={`${tenant.here}/scim`}>
        <HiddenFields fields={{ seen: digestOf(tenant.record, "scim") }} />
        <Inputs form={form} fields={SCIM_FIELDS} />
        <Submit label="Save" />
      </form>
      <Dangerous
        to={`${tenant.here}/scim`}
        fields={{ off: "on", seen: digestOf(tenant.record, "scim") }}
        label="Turn SCIM off"
        effect="The IdP can then no longer deactivate anyone. Those whom it has deactivated stay out until they are restored."
      />
    </Card>
  );
}

async function saveScim(context: ConsoleContext, tenant: OpenTenant, { values }: Input): Promise<Response> {
  const { record, here } = tenant;
  const scim = values.off ? undefined : edited(SCIM_FIELDS, record.settings.scim ?? {}, values);
  const edit = { patch: { scim }, onto: "live", precondition: { seen: values.seen ?? "", only: "scim" } } as const;
  const notices = values.confirmed ? [] : (await previewSettings(context, record.key, tenant, edit)).notices;
  if (notices.length === 0) {
    await writeSettings(context, record.key, tenant, { ...edit, target: "live" });
    return redirect(`${here}/scim${context.url.search}`);
  }
  return tenantPage(
    tenant,
    "/scim",
    { title: "Before this goes live" },
    <Card heading="Before this goes live" lead="Nothing has changed yet.">
      <Warnings warnings={notices} />
      <div class="row">
        <Action to={`${here}/scim`} fields={{ ...values, confirmed: "on" }} label="Go live anyway" kind="danger" />
        <LinkButton to={`${here}/scim`} label="Cancel" />
      </div>
    </Card>,
  );
}
