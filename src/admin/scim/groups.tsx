import { tenantPage } from "../ui/layout.tsx";
import { Empty, NextPage, Table } from "../ui/parts.tsx";
import { type ConsoleContext, type Input, listRoute, type OpenTenant } from "../ui/route.ts";
import { type Paging, paging } from "./schemas.ts";
import { getGroup, listGroups } from "./scim.ts";

export const GROUP_ROUTES = [
  listRoute("/scim/groups", { scopes: ["read"] }, paging, groupsPage),
  listRoute("/scim/groups/:id", { scopes: ["read"] }, paging, groupPage),
];

async function groupsPage(context: ConsoleContext, tenant: OpenTenant, query: Paging): Promise<Response> {
  const { items, cursor } = await listGroups(context, tenant.idpTenant, query);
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
      {rows.length > 0 ? (
        <Table columns={["Group", "External ID", "Members"]} rows={rows} />
      ) : (
        <Empty heading="No groups" text="Groups appear here when the IdP pushes them." />
      )}
      <NextPage url={context.url} cursor={cursor} />
    </>,
  );
}

async function groupPage(context: ConsoleContext, tenant: OpenTenant, query: Paging, input: Input): Promise<Response> {
  const { displayName, items, cursor } = await getGroup(context, tenant.idpTenant, input.params.id ?? "", query);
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
      {rows.length > 0 ? (
        <Table columns={["User", "At the IdP"]} rows={rows} />
      ) : (
        <Empty heading="No members" text="The IdP has put nobody in this group." />
      )}
      <NextPage url={context.url} cursor={cursor} />
    </>,
  );
}
