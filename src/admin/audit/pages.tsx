import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { clip } from "../../base/diagnosis.ts";
import { Time } from "../../edge/http/pages/page.tsx";
import type { Actor, AuditEvent } from "../../state/audit/event.ts";
import { Control, freshForm } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Comparison, Empty, NextPage, Table } from "../ui/parts.tsx";
import { type ConsoleContext, listRoute, type OpenTenant } from "../ui/route.ts";
import { listEvents } from "./audit.ts";
import { type AuditFilter, auditFilter } from "./schemas.ts";

const TYPES: Record<AuditEvent["type"], [label: string, tone: string]> = {
  sign_in: ["Sign-in", "good"],
  refusal: ["Refusal", "bad"],
  sign_out: ["Sign-out", ""],
  revocation: ["Revocation", "info"],
  member: ["Member", "info"],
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
  const { record, idpTenant } = tenant;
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
      {items.length > 0 ? (
        <Table columns={["Time", "Type", "Event", "By"]} rows={items.map((event) => row(record.key, event))} />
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

function row(key: string, event: AuditEvent): Child[] {
  const [label, tone] = TYPES[event.type];
  const refused = event.type === "refusal" ? [event.code, !event.memberId && event.nameId] : [];
  const facts = [...refused, event.reference, event.app, event.address].filter(Boolean);
  return [
    <Time at={event.at} />,
    <span class={`badge ${tone}`}>{label}</span>,
    <div class="stack tight">
      <p>{event.message}</p>
      <Comparison {...event} />
      <p class="small muted" hidden={facts.length === 0 && !event.memberId}>
        {facts.join(" · ")}
        {facts.length > 0 && event.memberId && " · "}
        {event.memberId && <a href={`/${key}/members/${event.memberId}`}>{event.nameId ?? "Member"}</a>}
      </p>
    </div>,
    event.actor ? <By actor={event.actor} /> : <span class="muted">Not recorded</span>,
  ];
}

function By({ actor: { type, id } }: { actor: Actor }): JSX.Element {
  const query = new URLSearchParams({ actor: type, ...(id !== null && { actorId: id }) });
  return (
    <a class="actor" href={`?${query}`}>
      {ACTORS[type]}
      {id !== null && type !== "member" && <code>{clip(id, 16)}</code>}
    </a>
  );
}
