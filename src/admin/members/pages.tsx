import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { ProfileFacts, SessionSummary } from "../../edge/account/profile-page.tsx";
import { Time } from "../../edge/http/pages/page.tsx";
import { forwardedAttributes } from "../../state/directory/profile.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { may } from "../access.ts";
import { endAllSessions } from "../tenants/tenants.ts";
import { Control, freshForm } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Action, Card, Dangerous, Empty, NextPage, Relative, Table } from "../ui/parts.tsx";
import { act, type ConsoleContext, listRoute, type OpenTenant, type Route } from "../ui/route.ts";
import { actOnMember, endSession, getMember, listMembers } from "./members.ts";
import { type MemberFilter, type MemberSummary, type MemberView, memberFilter } from "./schemas.ts";

export const MEMBER_ROUTES: Route[] = [
  listRoute("/members", { scopes: ["read"] }, memberFilter, membersPage),
  {
    method: "POST",
    path: "/revoke",
    scopes: ["members"],
    run: act((context, tenant) => endAllSessions(context, tenant), "/audit"),
  },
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

function nameOf({ id, fullName, username, emails, nameId }: MemberSummary): string {
  return fullName ?? username ?? emails[0] ?? nameId ?? id;
}

function Status({ member: { suspended, provisioning } }: { member: MemberSummary }): JSX.Element {
  if (suspended) return <span class="badge bad">Suspended</span>;
  return provisioning === "deactivated" ? (
    <span class="badge bad">Deactivated</span>
  ) : (
    <span class="badge good">Active</span>
  );
}

function provisioningOf({ scimUser }: MemberView, { settings }: TenantRecord): Child {
  if (!scimUser)
    return settings.scim ? "No SCIM user matches this member, so the IdP cannot deactivate them." : "Not provisioned";
  return (
    <>
      Provisioned as <code>{scimUser.userName}</code>
      {settings.scim ? "" : ", but SCIM is now off"}
    </>
  );
}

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
      <p class="small muted">{member.username ?? member.nameId}</p>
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
      {rows.length === 0 && search && <Empty heading="No such member" text="The whole value has to match." />}
      {rows.length === 0 && !search && paging.provisioned === undefined && (
        <Empty heading="No members yet" text="People appear here when they first sign in." />
      )}
      <NextPage url={url} cursor={cursor} />
      {rows.length > 0 && may(context, { scopes: ["members"] }) && (
        <div class="card">
          <Dangerous
            to={`${tenant.here}/revoke`}
            label="End all sessions"
            effect={`Everyone who signs in through ${tenant.idpTenant.key} has to sign in again.`}
          />
        </div>
      )}
    </>,
  );
}

async function memberPage(context: ConsoleContext, tenant: OpenTenant, id: string): Promise<Response> {
  const member = await getMember(context, tenant.idpTenant, id);
  const here = `${tenant.here}/members/${member.id}`;
  const mayAct = may(context, { scopes: ["members"] });
  const hasTokens = tenant.idpTenant.settings.tokens && may(context, {});
  const tokens = <a href={`/${tenant.idpTenant.key}/tokens?memberId=${member.id}`}>Their personal tokens</a>;
  const history = <a href={`/${tenant.idpTenant.key}/audit?memberId=${member.id}`}>This member in the audit log</a>;
  return tenantPage(
    tenant,
    "/members",
    { title: nameOf(member) },
    <>
      {member.suspended && <p class="notice bad">This member is suspended, and cannot sign in.</p>}
      {member.provisioning === "deactivated" && (
        <p class="notice bad">The IdP has deactivated this member. Only it can let them in again.</p>
      )}
      <Card heading={nameOf(member)}>
        <ProfileFacts
          profile={{
            ...member,
            attributes: forwardedAttributes(member, tenant.idpTenant.settings),
            nameId: member.nameId ?? "",
          }}
          more={[
            ["Issuer", <code>{member.issuer}</code>],
            ["SCIM", provisioningOf(member, tenant.idpTenant)],
            ["Member since", <Time at={member.createdAt} />],
            ["Last sign-in", member.lastSignInAt ? <Time at={member.lastSignInAt} /> : "Never"],
            ["Tokens", hasTokens ? tokens : null],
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
                  {mayAct && <Action to={`${here}/sessions/${session.id}/revoke`} label="Revoke" kind="slim" />}
                </li>
              ))}
            </ul>
            {mayAct && <Action to={`${here}/revoke`} label="Revoke all sessions" />}
            {mayAct && tenant.idpTenant.settings.tokens && (
              <p class="small muted">That also erases their personal tokens.</p>
            )}
          </>
        )}
      </Card>
      {mayAct && (
        <Card
          heading="Access"
          lead="A revoked member can sign in again while the IdP lets them. A suspended one cannot."
        >
          {member.suspended ? (
            <Action to={`${here}/restore`} label="Restore" />
          ) : (
            <Action to={`${here}/suspend`} label="Suspend" kind="danger" />
          )}
          <Dangerous
            to={`${here}/unlink`}
            label="Unlink this member"
            effect={`Their sessions end, their profile is erased and their username is freed. Any suspension goes too: signing in again makes a new account.${member.scimUser ? " Their SCIM user stays, and so does any deactivation." : ""}`}
          />
        </Card>
      )}
    </>,
  );
}
