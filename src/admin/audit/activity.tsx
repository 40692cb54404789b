/** The overview's chart of sign-ins and refusals, and the commonest refusals. It reads counters, and never scans the log. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { amount } from "../../base/diagnosis.ts";
import { DAY, iso, readableDay } from "../../base/time.ts";
import { COUNTED_DAYS, type DailyCount, dayOf } from "../../state/audit/daily-counts.ts";
import { refusalLog, tenantObject } from "../../state/objects/env.ts";
import { Card, Readable } from "../ui/parts.tsx";
import type { ConsoleContext, OpenTenant } from "../ui/route.ts";
import { listEvents } from "./audit.ts";

const MAX_CODES_SHOWN = 3;

const sum = (counts: DailyCount[]): number => counts.reduce((total, { count }) => total + count, 0);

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
    const [latest] = (await listEvents(context, tenant, { type: "refusal", code, limit: 1 })).items;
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
