import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { ProfileFacts, SessionSummary } from "../../edge/account/profile.tsx";
import { Time } from "../../edge/http/pages/page.tsx";
import type { TenantRecord } from "../../policy/record.ts";
import { shutOutUnder } from "../../state/directory/member.ts";
import { forwardedAttributes } from "../../state/directory/profile.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { DeletedMember } from "../../state/objects/tenant-members.ts";
import { isOperator, may } from "../access.ts";
import { type InputOf, OPERATIONS } from "../api/operations.ts";
import { listEvents } from "../audit/operations.ts";
import { eventsTable } from "../audit/pages.tsx";
import { Control, freshForm } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import {
  Action,
  Card,
  Dangerous,
  DangerousCard,
  Empty,
  Heading,
  LinkButton,
  NextPage,
  Relative,
  Table,
  Warnings,
} from "../ui/parts.tsx";
import { action, type ConsoleContext, type Input, listRoute, type OpenTenant, type Route } from "../ui/route.ts";
import { Identities, ReleaseName, RestoreAs, whyOut } from "./identity-cards.tsx";
import { appsCard, memberLinks, nameOf, Status } from "./member-cards.tsx";
import type { MemberView } from "./operations.ts";

const nameFrom = (_context: ConsoleContext, _tenant: OpenTenant, { values }: Input): { name?: string } => ({
  name: values.name?.trim() || undefined,
});

export const MEMBER_ROUTES: Route[] = [
  listRoute("/members", "listMembers", membersPage),
  action("/revoke", "endAllSessions", "/audit"),
  { method: "GET", path: "/members/:id", scopes: ["read"], run: memberPage },
  action("/members/:id/sessions/:sid/revoke", "endSession", "/members/:id"),
  action("/members/:id/merge", "mergeMember", "/members/:into"),
  action("/members/:id/revoke", "revokeMember", "/members/:id"),
  action("/members/:id/suspend", "suspendMember", "/members/:id"),
  action("/members/:id/restore", "restoreMember", "/members/:id", { input: nameFrom }),
  action("/members/:id/release-name", "releaseName", "/members/:id", { input: nameFrom }),
  // Once they are restored, nothing may be left to show.
  action("/members/:id/restore-deleted", "restoreMember", "/members", { input: nameFrom }),
  action("/stable-ids/forget", "forgetStableIds", "/members"),
  action("/members/:id/unlink", "unlinkMember", "/members"),
];

async function membersPage(
  context: ConsoleContext,
  tenant: OpenTenant,
  query: InputOf<"listMembers">,
): Promise<Response> {
  const { url } = context;
  const search = url.searchParams.get("q")?.trim() ?? "";
  const filters = search ? [{ email: search }, { username: search }, { nameId: search }] : [{}];
  const pages = await Promise.all(filters.map((filter) => tenant.perform("listMembers", { ...query, ...filter })));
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
      <Warnings warnings={tenant.memberWarnings.filter(({ code }) => code === "ids_changing")} />
      <search>
        <form class="row filters">
          <Control form={freshForm({ q: search })} name="q" type="search" label="Email, username or NameID" />
          <button type="submit">Find</button>
        </form>
      </search>
      {query.provisioned === "false" && (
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
      {rows.length === 0 && !search && query.provisioned === undefined && (
        <Empty heading="No members yet" text="People appear here when they first sign in." />
      )}
      <NextPage url={url} cursor={cursor} />
      {rows.length > 0 && may(context, OPERATIONS.forgetStableIds) && (
        <DangerousCard
          to={`${tenant.here}/stable-ids/forget`}
          label="Forget all IDs"
          effect="Do this only when the IdP's IDs have changed, as after a rebuild or an edited mapping. Each active member is then found by their name, and takes the next ID that comes with it."
        />
      )}
      {rows.length > 0 && may(context, OPERATIONS.endAllSessions) && (
        <DangerousCard
          to={`${tenant.here}/revoke`}
          label="End all sessions"
          effect={`Everyone who signs in through ${tenant.idpTenant.key} has to sign in again.`}
        />
      )}
    </>,
  );
}

const RECENT_EVENTS = 8;

/** One member: who they are, where they get in, and what they have done. */
async function memberPage(context: ConsoleContext, tenant: OpenTenant, { params }: Input): Promise<Response> {
  const { idpTenant, record } = tenant;
  const deleted = await tenantObject(context.env, idpTenant.key).members.deleted(params.id as string);
  if (deleted) return deletedPage(context, tenant, params.id as string, deleted);
  const member = await tenant.perform("getMember");
  const [here, home] = [`${tenant.here}/members/${member.id}`, `/${idpTenant.key}`];
  const mayAct = may(context, OPERATIONS.suspendMember);
  const events = await listEvents(
    context,
    { ...tenant, record: idpTenant },
    { memberId: member.id, limit: RECENT_EVENTS },
  );
  const banners = [member.suspendedAs, member.deactivatedAs].filter((id) => id !== member.id);
  const out =
    shutOutUnder(idpTenant.settings, member) && whyOut(member, await memberLinks(context, idpTenant, banners));
  const isSuspended = member.suspendedAs === member.id;
  const hasTokens = idpTenant.settings.tokens && isOperator(context);
  const profile = {
    ...member,
    attributes: forwardedAttributes(member, idpTenant.settings),
    nameId: member.nameId ?? "",
  };
  const more: [string, Child][] = [
    ["Member ID", <code>{member.id}</code>],
    ["SCIM", provisioningOf(member, idpTenant)],
    ["Member since", <Time at={member.createdAt} />],
    ["Last sign-in", member.lastSignInAt ? <Time at={member.lastSignInAt} /> : "Never"],
    [
      "Tokens",
      hasTokens ? <a href={`${home}/tokens?memberId=${member.id}`}>Their personal tokens and OAuth grants</a> : null,
    ],
  ];
  const unlinking = `Their sessions end, their profile is erased and their username is freed. Any suspension goes too: signing in again makes a new account.${member.scimUser ? " Their SCIM user stays, and so does any deactivation." : ""}`;
  return tenantPage(
    tenant,
    "/members",
    { title: nameOf(member), below: ["Members", "/members"] },
    <>
      {out && <p class="notice bad">{out}</p>}
      <Card heading="Profile">
        <ProfileFacts profile={profile} more={more} />
      </Card>
      <Identities member={member} tenant={idpTenant} />
      {await appsCard(context, record, member, out !== null)}
      <Card heading="Sessions" lead={member.sessions.length === 0 && "No live sessions."}>
        {member.sessions.map((session) => (
          <div class="row spread">
            <SessionSummary session={session} />
            {mayAct && <Action to={`${here}/sessions/${session.id}/revoke`} label="Revoke" kind="slim" />}
          </div>
        ))}
      </Card>
      {mayAct && (
        <Card
          heading="Access"
          lead="Revoking and suspending both end their sessions, and erase their personal tokens and OAuth grants. After revoking, they can sign in again while the IdP lets them."
        >
          <div class="row">
            <Action to={`${here}/revoke`} label="Revoke all sessions" />
            {(isSuspended || (member.deactivatedAs && !member.onlyIdpCanRestore)) && (
              <Action to={`${here}/restore`} label="Restore" />
            )}
            {!isSuspended && <Action to={`${here}/suspend`} label="Suspend" kind="danger" />}
          </div>
          {!isSuspended && (member.deactivatedAs || member.suspendedAs) && <RestoreAs to={`${here}/restore`} />}
          {(isSuspended || !member.onlyIdpCanRestore) && <ReleaseName to={`${here}/release-name`} />}
          {may(context, OPERATIONS.mergeMember) && <Merge to={`${here}/merge`} />}
          <Dangerous to={`${here}/unlink`} label="Unlink this member" effect={unlinking} />
        </Card>
      )}
      <Heading text="Recent events">
        <LinkButton to={`${home}/audit?memberId=${member.id}`} label="All of their events" />
      </Heading>
      {events.items.length > 0 ? (
        await eventsTable(context, idpTenant, events.items)
      ) : (
        <p class="muted">There are none in the last 90 days.</p>
      )}
    </>,
  );
}

/** All that is left of a member whom the IdP has deleted: what keeps them out. */
function deletedPage(context: ConsoleContext, tenant: OpenTenant, id: string, deleted: DeletedMember): Response {
  const { isSuspended, onlyIdpCanRestore } = deleted;
  const here = `${tenant.here}/members/${id}`;
  const why = isSuspended
    ? "This member is suspended, and has no profile here. Whoever comes with their name or their ID cannot sign in."
    : "The IdP has removed this person. Whoever comes with their name or their ID cannot sign in until it provisions them.";
  const mayAct = may(context, OPERATIONS.restoreMember) && (isSuspended || !onlyIdpCanRestore);
  return tenantPage(
    tenant,
    "/members",
    { title: "A former member", below: ["Members", "/members"] },
    <>
      <p class="notice bad">{why}</p>
      <Card heading="Access" lead="Only salted hashes of their names and IDs are kept.">
        <p>
          Member ID <code>{id}</code>
        </p>
        {mayAct && (
          <div class="row">
            <Action to={`${here}/restore-deleted`} label="Restore" />
          </div>
        )}
        {may(context, OPERATIONS.restoreMember) && !isSuspended && <RestoreAs to={`${here}/restore-deleted`} />}
        {mayAct && <ReleaseName to={`${here}/release-name`} />}
      </Card>
      <p>
        <LinkButton to={`/${tenant.idpTenant.key}/audit?memberId=${id}`} label="All of their events" />
      </p>
    </>,
  );
}

function provisioningOf({ scimUser }: MemberView, { settings }: TenantRecord): Child {
  if (scimUser) return ["Provisioned as ", <code>{scimUser.userName}</code>, !settings.scim && ", but SCIM is now off"];
  return settings.scim ? "No SCIM user matches this member, so the IdP cannot deactivate them." : "Not provisioned";
}

export function Merge({ to }: { to: string }): JSX.Element {
  return (
    <details>
      <summary>Merge into another member…</summary>
      <form class="stack" method="post" action={to}>
        <p class="muted">
          Do this only if the two are one person. The other member stays, with the IDs of both, any suspension and the
          active SCIM user. The sessions and personal tokens of both end, and it cannot be undone.
        </p>
        <Control
          form={freshForm()}
          name="into"
          label="ID of the member who stays"
          hint="Copy it from that member's page. Choose the one that your apps already know."
          required
        />
        <p class="row">
          <button class="danger" type="submit">
            Merge
          </button>
        </p>
      </form>
    </details>
  );
}
