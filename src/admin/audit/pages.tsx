import type { JSX } from "hono/jsx/jsx-runtime";
import { amount, clip } from "../../base/diagnosis.ts";
import { DAY, iso, readableDay } from "../../base/time.ts";
import { Time, Unbroken } from "../../edge/http/pages/page.tsx";
import type { TenantRecord } from "../../policy/record.ts";
import { type Actor, type AuditEvent, COUNTED_DAYS, type DailyCount, dayOf } from "../../state/audit/log.ts";
import { refusalLog, tenantObject } from "../../state/objects/env.ts";
import type { Admin } from "../access.ts";
import type { InputOf } from "../api/operations.ts";
import { memberLinks } from "../members/member-cards.tsx";
import { Control, freshForm } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Card, Comparison, Empty, NextPage, Readable, Table } from "../ui/parts.tsx";
import { type ConsoleContext, listRoute, type OpenTenant } from "../ui/route.ts";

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

export const AUDIT_ROUTES = [listRoute("/audit", "listEvents", auditPage)];

async function auditPage(
  context: ConsoleContext,
  tenant: OpenTenant,
  filter: InputOf<"listEvents">,
): Promise<Response> {
  const { record, idpTenant, here } = tenant;
  const isNarrowed = filter.code ?? filter.memberId ?? filter.actorId ?? filter.since ?? filter.until;
  const { items, cursor } = await tenant.perform("listEvents", filter);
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

const MAX_CODES_SHOWN = 3;

const sum = (counts: DailyCount[]): number => counts.reduce((total, { count }) => total + count, 0);

/** The overview's chart of sign-ins and refusals, and the commonest refusals. It reads counters, and never scans the log. */
export async function activityCard(context: ConsoleContext, tenant: OpenTenant): Promise<JSX.Element> {
  const { record, here } = tenant;
  const heading = `The last ${COUNTED_DAYS} days`;
  // The refusal log may not answer under a flood, which is just when the rest of the overview is needed.
  const [signIns, refusals] = await Promise.all([
    tenantObject(context.env, record.key).audit.dailyCounts("sign_in"),
    refusalLog(context.env, record).dailyCounts("refusal"),
  ]).catch(() => []);
  if (!signIns || !refusals) return <Card heading={heading} lead="The counts cannot be read just now." />;
  if (signIns.length + refusals.length === 0) return <Card heading={heading} lead="Nobody has tried to sign in." />;
  const totals = [...Map.groupBy(refusals, ({ code }) => code)].map(([code, all]) => ({ code, count: sum(all) }));
  const commonest = totals.sort((a, b) => b.count - a.count).slice(0, MAX_CODES_SHOWN);
  const lines = commonest.map(async ({ code, count }) => {
    const [latest] = (await tenant.perform("listEvents", { type: "refusal", code, limit: 1 })).items;
    return (
      <li class="stack tight">
        <p>
          <a href={`${here}/audit?type=refusal&code=${code}`}>{amount(count, "refusal")}</a> with <code>{code}</code>
        </p>
        <p class="muted">
          <Readable text={`The latest: ${latest?.message}`} />
        </p>
        {latest?.fix && (
          <p>
            <strong>Fix:</strong> <Readable text={latest.fix} />
          </p>
        )}
      </li>
    );
  });
  return (
    <Card heading={heading}>
      <Chart signIns={signIns} refusals={refusals} here={here} />
      {lines.length > 0 && [
        <h3 class="footnote">Commonest refusals</h3>,
        <ul class="plain lines">{await Promise.all(lines)}</ul>,
      ]}
    </Card>
  );
}

function Chart({
  signIns,
  refusals,
  here,
}: {
  signIns: DailyCount[];
  refusals: DailyCount[];
  here: string;
}): JSX.Element {
  const days = Array.from({ length: COUNTED_DAYS }, (_, index) => {
    const day = dayOf(Date.now()) - COUNTED_DAYS + 1 + index;
    const on = (counts: DailyCount[]): number => sum(counts.filter((one) => one.day === day));
    return { start: day * DAY, good: on(signIns), bad: on(refusals) };
  });
  const most = Math.max(1, ...days.flatMap(({ good, bad }) => [good, bad]));
  const bar = (count: number, x: string, tone: string): JSX.Element => {
    const height = count && Math.max(2, (100 * count) / most);
    return <rect class={tone} x={x} y={`${100 - height}%`} width="32%" height={`${height}%`} rx="2" />;
  };
  return (
    <>
      <p class="row small">
        <span class="badge info">{amount(sum(signIns), "sign-in")}</span>
        <span class="badge bad pull">{amount(sum(refusals), "refusal")}</span>
        <span class="muted">The tallest bar is {most.toLocaleString("en")}. Days are in UTC.</span>
      </p>
      <ol class="plain chart">
        {days.map(({ start, good, bad }) => {
          const label = `${readableDay(start)}: ${amount(good, "sign-in")}, ${amount(bad, "refusal")}`;
          return (
            <li>
              <a href={`${here}/audit?since=${iso(start)}&until=${iso(start + DAY)}`} title={label} aria-label={label}>
                <svg aria-hidden="true">{[bar(good, "16%", "info"), bar(bad, "52%", "bad")]}</svg>
                {new Date(start).getUTCDate()}
              </a>
            </li>
          );
        })}
      </ol>
    </>
  );
}
