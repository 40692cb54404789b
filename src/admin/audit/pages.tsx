import type { JSX } from "hono/jsx/jsx-runtime";
import { clip } from "../../base/diagnosis.ts";
import { Time, Unbroken } from "../../edge/http/pages/page.tsx";
import type { Actor, AuditEvent } from "../../state/audit/event.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import type { Admin } from "../admin.ts";
import { memberLinks } from "../members/names.tsx";
import { Control, freshForm } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Comparison, Empty, NextPage, Readable, Table } from "../ui/parts.tsx";
import { type ConsoleContext, listRoute, type OpenTenant } from "../ui/route.ts";
import { listEvents } from "./audit.ts";
import { type AuditFilter, auditFilter } from "./schemas.ts";

const TYPES: Record<AuditEvent["type"], [label: string, tone: string]> = {
  sign_in: ["Sign-in", "good"],
  refusal: ["Refusal", "bad"],
  sign_out: ["Sign-out", ""],
  revocation: ["Revocation", "info"],
  member: ["Account", "info"],
  token: ["Token", "info"],
  setup_link: ["Set-up link", "info"],
  settings: ["Settings", "info"],
  certificate: ["Certificate", "info"],
  backup: ["Backup", "info"],
  warning: ["Warning", "warn"],
};

const ACTORS: Record<Actor["type"], string> = {
  operator: "Operator",
  token: "Token",
  setup_link: "Set-up link",
  member: "Member",
  idp: "Identity provider",
  system: "System",
};

export const AUDIT_ROUTES = [listRoute("/audit", { scopes: ["read"] }, auditFilter, auditPage)];

async function auditPage(context: ConsoleContext, tenant: OpenTenant, filter: AuditFilter): Promise<Response> {
  const { record, idpTenant, here } = tenant;
  const isNarrowed = filter.code ?? filter.memberId ?? filter.actorId ?? filter.since ?? filter.until;
  const { items, cursor } = await listEvents(context, tenant, filter);
  const form = freshForm(Object.fromEntries(context.url.searchParams));
  const types = {
    "": "All events",
    ...Object.fromEntries(Object.entries(TYPES).map(([type, [label]]) => [type, label])),
  };
  return tenantPage(
    tenant,
    "/audit",
    { title: "Audit log" },
    <>
      {idpTenant !== record && (
        <p class="notice info">
          Sign-ins and refusals are in <a href={`/${idpTenant.key}/audit`}>the enterprise's log</a>.
        </p>
      )}
      <search>
        <form class="row filters">
          <Control
            form={form}
            name="reference"
            type="search"
            label="Reference from an error page"
            placeholder="7F3A-9C21-D4E8"
          />
          <Control form={form} name="type" label="Type" options={types} />
          <Control form={form} name="actor" label="By" options={{ "": "Anyone", ...ACTORS }} />
          <button type="submit">Look up</button>
        </form>
      </search>
      {isNarrowed && (
        <p class="notice info">
          The link that you followed shows only some events. <a href={`${here}/audit`}>Show all</a>.
        </p>
      )}
      {items.length > 0 ? (
        await eventsTable(context, filter.reference ? idpTenant : record, items)
      ) : (
        <Empty
          heading="No matching events"
          text="Events are kept for 90 days, and of refusals the newest 2,000 with each code."
        />
      )}
      <NextPage url={context.url} cursor={cursor} />
    </>,
  );
}

/** `record` is the tenant whose log has these events. */
export async function eventsTable(admin: Admin, record: TenantRecord, events: AuditEvent[]): Promise<JSX.Element> {
  const link = await memberLinks(
    admin,
    record,
    events.flatMap(({ memberId, actor }) => [memberId, actor?.type === "member" && actor.id]),
  );
  const rows = events.map((event) => {
    const { type, actor, memberId, nameId } = event;
    const facts = [type === "refusal" && event.code, event.reference, event.app, event.address].filter(Boolean);
    const query = actor && new URLSearchParams({ actor: actor.type, actorId: actor.id ?? "" });
    const by =
      actor?.type === "member"
        ? link(actor.id ?? "", nameId)
        : actor && (
            <a class="actor" href={`/${record.key}/audit?${query}`}>
              {ACTORS[actor.type]} {actor.id && <code>{clip(actor.id, 16)}</code>}
            </a>
          );
    const about = memberId ? memberId !== actor?.id && link(memberId, nameId) : nameId;
    return [
      <Time at={event.at} />,
      <span class={`badge ${TYPES[type][1]}`}>{TYPES[type][0]}</span>,
      <div class="stack tight">
        <p>
          <Readable text={event.message} />
        </p>
        <Comparison {...event} />
        <p class="small muted">{[about, about && facts.length > 0 && " · ", Unbroken({ text: facts.join(" · ") })]}</p>
      </div>,
      by ?? <span class="muted">Not recorded</span>,
    ];
  });
  return <Table columns={["Time", "Type", "Event", "By"]} rows={rows} />;
}
