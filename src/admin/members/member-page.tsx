/** One member: who they are, where they get in, and what they have done. */

import type { Child } from "hono/jsx";
import { ProfileFacts, SessionSummary } from "../../edge/account/profile-page.tsx";
import { Time } from "../../edge/http/pages/page.tsx";
import { shutOutUnder } from "../../state/directory/member.ts";
import { forwardedAttributes } from "../../state/directory/profile.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { isOperator, may } from "../access.ts";
import { listEvents } from "../audit/audit.ts";
import { eventsTable } from "../audit/pages.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Action, Card, Dangerous, Heading, LinkButton } from "../ui/parts.tsx";
import type { ConsoleContext, Input, OpenTenant } from "../ui/route.ts";
import { appsCard, Identities } from "./member-cards.tsx";
import { getMember } from "./members.ts";
import { MERGE_ROUTE, Merge } from "./merge.tsx";
import { nameOf } from "./names.tsx";
import type { MemberView } from "./schemas.ts";

const RECENT_EVENTS = 8;

export async function memberPage(context: ConsoleContext, tenant: OpenTenant, { params }: Input): Promise<Response> {
  const { idpTenant, record } = tenant;
  const member = await getMember(context, idpTenant, params.id ?? "");
  const [here, home] = [`${tenant.here}/members/${member.id}`, `/${idpTenant.key}`];
  const mayAct = may(context, { scopes: ["members"] });
  const events = await listEvents(
    context,
    { ...tenant, record: idpTenant },
    { memberId: member.id, limit: RECENT_EVENTS },
  );
  const out = shutOutUnder(idpTenant.settings, member) && whyOut(member);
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
          lead="Revoking ends their sessions and erases their personal tokens and OAuth grants, but they can sign in again while the IdP lets them. A suspended member cannot."
        >
          <div class="row">
            <Action to={`${here}/revoke`} label="Revoke all sessions" />
            {member.suspended ? (
              <Action to={`${here}/restore`} label="Restore" />
            ) : (
              <Action to={`${here}/suspend`} label="Suspend" kind="danger" />
            )}
          </div>
          {may(context, MERGE_ROUTE) && <Merge to={`${here}/merge`} />}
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

function whyOut({ suspended, suspendedAs, provisioning }: MemberView): string {
  if (suspended) return "This member is suspended, and cannot sign in.";
  if (suspendedAs) return `This member is the same person as the suspended member ${suspendedAs}, and cannot sign in.`;
  if (provisioning === "deactivated") return "The IdP has deactivated this member. Only it can let them in again.";
  return "This member cannot sign in until the IdP provisions them.";
}

function provisioningOf({ scimUser }: MemberView, { settings }: TenantRecord): Child {
  if (scimUser) return ["Provisioned as ", <code>{scimUser.userName}</code>, !settings.scim && ", but SCIM is now off"];
  return settings.scim ? "No SCIM user matches this member, so the IdP cannot deactivate them." : "Not provisioned";
}
