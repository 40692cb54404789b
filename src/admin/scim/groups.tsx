/** The groups that the IdP has provisioned, and their members. */
import { validate } from "../../platform/validate.ts";
import { tenantPage } from "../ui/layout.tsx";
import { Empty, NextPage, Table } from "../ui/parts.tsx";
import type { ConsoleContext, Input, OpenTenant } from "../ui/route.ts";
import { type Paging, paging } from "./schemas.ts";
import { getGroup, listGroups } from "./scim.ts";

const PAGE_SIZE = 100;

function pageIn({ url }: ConsoleContext): Paging {
  return validate(paging, { cursor: url.searchParams.get("cursor") ?? undefined, limit: PAGE_SIZE });
}

export async function groupsPage(context: ConsoleContext, tenant: OpenTenant): Promise<Response> {
  const { items, cursor } = await listGroups(context, tenant.idpTenant, pageIn(context));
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
    { title: "Groups" },
    <>
      <h2>Groups</h2>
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

export async function groupPage(
  context: ConsoleContext,
  tenant: OpenTenant,
  { params: { id = "" } }: Input,
): Promise<Response> {
  const { displayName, items, cursor } = await getGroup(context, tenant.idpTenant, id, pageIn(context));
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
    { title: displayName },
    <>
      <h2>
        <a href={`${tenant.here}/scim/groups`}>Groups</a> / {displayName}
      </h2>
      {rows.length > 0 ? (
        <Table columns={["User", "At the IdP"]} rows={rows} />
      ) : (
        <Empty heading="No members" text="The IdP has put nobody in this group." />
      )}
      <NextPage url={context.url} cursor={cursor} />
    </>,
  );
}
