import { Time } from "../../http/pages/page.tsx";
import { ProfileFacts, SessionSummary } from "../../http/pages/profile.tsx";
import { validate } from "../admin.ts";
import { type MemberSummary, memberFilter } from "../api/schemas/members.ts";
import { actOnMember, endSession, getMember, listMembers } from "../members.ts";
import { Field, freshForm } from "./forms.tsx";
import { tenantPage } from "./layout.tsx";
import { Action, Card, Dangerous, Empty, NextPage, Relative, Table } from "./parts.tsx";
import { act, type ConsoleContext, type OpenTenant, type Route } from "./route.ts";

const PAGE_SIZE = 50;

export const MEMBER_ROUTES: Route[] = [
  { method: "GET", path: "/members", scopes: ["read"], run: membersPage },
  {
    method: "GET",
    path: "/members/:id",
    scopes: ["read"],
    run: (context, tenant, { params: { id = "" } }) => memberPage(context, tenant, id),
  },
  {
    method: "POST",
    path: "/members/:id/sessions/:sid/revoke",
    scopes: ["members"],
    run: act(
      (context, { idpTenant }, { params: { id = "", sid = "" } }) => endSession(context, idpTenant, id, sid),
      "/members/:id",
    ),
  },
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

function nameOf({ fullName, username, emails, nameId }: MemberSummary): string {
  return fullName ?? username ?? emails[0] ?? nameId;
}

async function membersPage(context: ConsoleContext, tenant: OpenTenant): Promise<Response> {
  const { url } = context;
  const search = url.searchParams.get("q")?.trim() ?? "";
  const paging = validate(memberFilter, { cursor: url.searchParams.get("cursor") ?? undefined, limit: PAGE_SIZE });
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
      <p class="small muted">{member.username ?? member.nameId}</p>
    </>,
    member.emails[0] ?? <span class="muted">None</span>,
    <Relative at={member.lastSignInAt} />,
    member.suspended ? <span class="badge bad">Suspended</span> : <span class="badge good">Active</span>,
  ]);
  return tenantPage(
    tenant,
    "/members",
    { title: "Members" },
    <>
      <search>
        <form class="row filters">
          <Field form={freshForm({ q: search })} name="q" type="search" label="Email, username or NameID" />
          <button type="submit">Find</button>
        </form>
      </search>
      {rows.length > 0 && <Table columns={["Member", "Email", "Last sign-in", "Status"]} rows={rows} />}
      {rows.length === 0 && search && <Empty heading="No such member" text="The whole value has to match." />}
      {rows.length === 0 && !search && (
        <Empty heading="No members yet" text="People appear here when they first sign in." />
      )}
      <NextPage url={url} cursor={cursor} />
    </>,
  );
}

async function memberPage(context: ConsoleContext, tenant: OpenTenant, id: string): Promise<Response> {
  const member = await getMember(context, tenant.idpTenant, id);
  const here = `${tenant.here}/members/${member.id}`;
  const history = <a href={`/${tenant.idpTenant.key}/audit?memberId=${member.id}`}>This member in the audit log</a>;
  return tenantPage(
    tenant,
    "/members",
    { title: nameOf(member) },
    <>
      {member.suspended && <p class="notice bad">This member is suspended, and cannot sign in.</p>}
      <Card heading={nameOf(member)}>
        <ProfileFacts
          profile={member}
          more={[
            ["Issuer", <code>{member.issuer}</code>],
            ["First sign-in", <Time at={member.createdAt} />],
            ["Last sign-in", <Time at={member.lastSignInAt} />],
            ["History", history],
          ]}
        />
      </Card>
      <Card heading="Sessions" lead={member.sessions.length === 0 && "No live sessions."}>
        {member.sessions.length > 0 && (
          <>
            <ul class="plain lines">
              {member.sessions.map((session) => (
                <li class="row spread">
                  <SessionSummary session={session} />
                  <Action to={`${here}/sessions/${session.id}/revoke`} label="Revoke" kind="slim" />
                </li>
              ))}
            </ul>
            <Action to={`${here}/revoke`} label="Revoke all sessions" />
          </>
        )}
      </Card>
      <Card heading="Access" lead="A revoked member can sign in again while the IdP lets them. A suspended one cannot.">
        {member.suspended ? (
          <Action to={`${here}/restore`} label="Restore" />
        ) : (
          <Action to={`${here}/suspend`} label="Suspend" kind="danger" />
        )}
        <Dangerous
          to={`${here}/unlink`}
          label="Unlink this member"
          effect="Their sessions end, their profile is erased and their username is freed. Any suspension goes too: signing in again makes a new account."
        />
      </Card>
    </>,
  );
}
