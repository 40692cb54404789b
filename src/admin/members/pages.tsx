import { may } from "../access.ts";
import { endAllSessions } from "../tenants/tenants.ts";
import { Control, freshForm } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { DangerousCard, Empty, NextPage, Relative, Table } from "../ui/parts.tsx";
import { act, type ConsoleContext, listRoute, type OpenTenant, type Route } from "../ui/route.ts";
import { memberPage } from "./member-page.tsx";
import { actOnMember, endSession, listMembers } from "./members.ts";
import { MERGE_ROUTE } from "./merge.tsx";
import { nameOf, Status } from "./names.tsx";
import { type MemberFilter, memberFilter } from "./schemas.ts";

export const MEMBER_ROUTES: Route[] = [
  listRoute("/members", { scopes: ["read"] }, memberFilter, membersPage),
  {
    method: "POST",
    path: "/revoke",
    scopes: ["members"],
    run: act((context, tenant) => endAllSessions(context, tenant), "/audit"),
  },
  { method: "GET", path: "/members/:id", scopes: ["read"], run: memberPage },
  {
    method: "POST",
    path: "/members/:id/sessions/:sid/revoke",
    scopes: ["members"],
    run: act(
      (context, { idpTenant }, { params: { id = "", sid = "" } }) => endSession(context, idpTenant, id, sid),
      "/members/:id",
    ),
  },
  MERGE_ROUTE,
  ...(["revoke", "suspend", "restore", "unlink"] as const).map(
    (action): Route => ({
      method: "POST",
      path: `/members/:id/${action}`,
      scopes: ["members"],
      run: act(
        (context, { idpTenant }, { params: { id = "" } }) => actOnMember(context, idpTenant, id, action),
        action === "unlink" ? "/members" : "/members/:id",
      ),
    }),
  ),
];

async function membersPage(context: ConsoleContext, tenant: OpenTenant, paging: MemberFilter): Promise<Response> {
  const { url } = context;
  const search = url.searchParams.get("q")?.trim() ?? "";
  const filters = search ? [{ email: search }, { username: search }, { nameId: search }] : [{}];
  const pages = await Promise.all(
    filters.map((filter) => listMembers(context, tenant.idpTenant, { ...paging, ...filter })),
  );
  const { items, cursor } = pages.find((page) => page.items.length > 0) ?? { items: [], cursor: null };
  const rows = items.map((member) => [
    <>
      <a class="name" href={`${tenant.here}/members/${member.id}`}>
        {nameOf(member)}
      </a>
      <p class="small muted">{member.username ?? (member.nameId !== member.emails[0] && member.nameId)}</p>
    </>,
    member.emails[0] ?? <span class="muted">None</span>,
    member.lastSignInAt ? <Relative at={member.lastSignInAt} /> : <span class="muted">Never</span>,
    <Status member={member} />,
  ]);
  return tenantPage(
    tenant,
    "/members",
    { title: "Members" },
    <>
      <search>
        <form class="row filters">
          <Control form={freshForm({ q: search })} name="q" type="search" label="Email, username or NameID" />
          <button type="submit">Find</button>
        </form>
      </search>
      {paging.provisioned === false && (
        <p class="notice info">
          {rows.length > 0
            ? "No SCIM user matches these members, so deactivating them at the IdP changes nothing here."
            : "A SCIM user matches every member."}
        </p>
      )}
      {rows.length > 0 && <Table columns={["Member", "Email", "Last sign-in", "Status"]} rows={rows} />}
      {rows.length === 0 && search && (
        <Empty heading="No such member" text="Give the whole of their email address, username or NameID." />
      )}
      {rows.length === 0 && !search && paging.provisioned === undefined && (
        <Empty heading="No members yet" text="People appear here when they first sign in." />
      )}
      <NextPage url={url} cursor={cursor} />
      {rows.length > 0 && may(context, { scopes: ["members"] }) && (
        <DangerousCard
          to={`${tenant.here}/revoke`}
          label="End all sessions"
          effect={`Everyone who signs in through ${tenant.idpTenant.key} has to sign in again.`}
        />
      )}
    </>,
  );
}
