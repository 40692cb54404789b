/** The pieces from which console pages are built. */

import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { amount, type Diagnosis } from "../../base/diagnosis.ts";
import { DAY, HOUR, MINUTE, readableTime } from "../../base/time.ts";
import { Copy } from "../../edge/account/tokens-page.tsx";
import { Facts, HiddenFields, Unbroken } from "../../edge/http/pages/page.tsx";
import type { Warning } from "../../protocol/saml/errors.ts";

export function Card(props: { heading: Child; lead?: Child; children?: Child }): JSX.Element {
  return (
    <section class="card stack">
      <header class="stack tight">
        <h2>{props.heading}</h2>
        {props.lead && <p class="muted">{props.lead}</p>}
      </header>
      {props.children}
    </section>
  );
}

export function Empty(props: { heading: string; text: string; children?: Child }): JSX.Element {
  return (
    <section class="card stack empty">
      <h2>{props.heading}</h2>
      <p class="muted">{props.text}</p>
      {props.children}
    </section>
  );
}

/** A page's heading, with its buttons beside it. */
export function Heading({ text, children }: { text: string; children?: Child }): JSX.Element {
  return (
    <div class="row">
      <h2 class="pull">{text}</h2>
      {children}
    </div>
  );
}

export function LinkButton(props: { to: string; label: string; primary?: boolean; download?: "" }): JSX.Element {
  return (
    <a class={props.primary ? "button primary" : "button"} href={props.to} download={props.download}>
      {props.label}
    </a>
  );
}

/** Links that show the same page with another value of one parameter in its query. */
export function Choices(props: {
  label: string;
  to: string;
  options: Record<string, string>;
  chosen?: string;
}): JSX.Element {
  return (
    <nav class="row choices" aria-label={props.label}>
      {Object.entries(props.options).map(([value, label]) => (
        <a class="button" href={props.to + value} aria-current={value === props.chosen ? "true" : undefined}>
          {label}
        </a>
      ))}
    </nav>
  );
}

export function Tiles({ tiles }: { tiles: [label: string, value: Child][] }): JSX.Element {
  return (
    <dl class="tiles">
      {tiles.map(([label, value]) => (
        <div class="card">
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

/** On a phone each row becomes a list of labelled values. With no rows, `children` stand in its place. */
export function Table({
  columns,
  rows,
  children,
}: {
  columns: string[];
  rows: Child[][];
  children?: Child;
}): JSX.Element {
  if (rows.length === 0 && children) return <>{children}</>;
  return (
    <div class="card flush">
      <table>
        <thead>
          <tr>
            {columns.map((column) => (
              <th scope="col">{column}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((cells) => (
            <tr>
              {cells.map((cell, index) => (
                <td data-label={columns[index]}>
                  <div>{typeof cell === "string" ? <Unbroken text={cell} /> : cell}</div>
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export function NextPage({ url, cursor }: { url: URL; cursor: string | null }): JSX.Element {
  const query = new URLSearchParams(url.search);
  query.set("cursor", cursor ?? "");
  return (
    <p hidden={cursor === null}>
      <LinkButton to={`?${query}`} label="Next page" />
    </p>
  );
}

export function CopyValue({ label, value }: { label: string; value: string }): JSX.Element {
  return (
    <div class="stack tight">
      <strong>{label}</strong>
      <Copy what={label}>
        <Code text={value} />
      </Copy>
    </div>
  );
}

interface ActionProps {
  to: string;
  label: string;
  fields?: Record<string, string>;
}

/** A button that posts. */
export function Action(props: ActionProps & { kind?: string }): JSX.Element {
  return (
    <form method="post" action={props.to}>
      <HiddenFields fields={props.fields ?? {}} />
      <button class={props.kind} type="submit">
        {props.label}
      </button>
    </form>
  );
}

/** An action that cannot be undone. It takes a second click, beside what it will do. */
export function Dangerous(props: ActionProps & { effect: string }): JSX.Element {
  return (
    <details>
      <summary>{props.label}…</summary>
      <div class="stack">
        <p class="muted">{props.effect}</p>
        <Action {...props} kind="danger" />
      </div>
    </details>
  );
}

/** The same in a card of its own, at the foot of a page. */
export function DangerousCard(props: ActionProps & { effect: string }): JSX.Element {
  return (
    <div class="card">
      <Dangerous {...props} />
    </div>
  );
}

export function Code({ text }: { text: string }): JSX.Element {
  return <code>{Unbroken({ text })}</code>;
}

/** One of our sentences. Diagnoses and older events hold ISO 8601 times, which this rewrites, except in what they quote. */
export function Readable({ text }: { text: string }): JSX.Element {
  const rewrite = (found: string): string =>
    found[0] === '"' || !Date.parse(found) ? found : readableTime(Date.parse(found), true);
  return <Unbroken text={text.replace(/"(?:[^"\\]|\\.)*"|\b\d{4}-\d\d-\d\dT[\d:.]{12}Z/g, rewrite)} />;
}

export function Warnings({ warnings }: { warnings: readonly Pick<Warning, "message">[] }): JSX.Element {
  return (
    <>
      {[...new Set(warnings.map(({ message }) => message))].map((message) => (
        <p class="notice warn">
          <Readable text={message} />
        </p>
      ))}
    </>
  );
}

export function Comparison({ expected, received, fix }: Partial<Diagnosis>): JSX.Element | null {
  if (!expected && !received && !fix) return null;
  const code = (text?: string): Child => text && <code>{Readable({ text })}</code>;
  const rows = { Expected: code(expected), Received: code(received), Fix: fix && Readable({ text: fix }) };
  return <Facts rows={Object.entries(rows)} />;
}

/** One line of a list of checks: its result, what it says, and its diagnosis. */
export function CheckRow(
  props: { result: [label: string, tone: string]; says: Child } & Partial<Diagnosis>,
): JSX.Element {
  const [label, tone] = props.result;
  return (
    <li class="check">
      <span class={`badge ${tone}`}>{label}</span>
      <div class="stack tight">
        <p>{props.says}</p>
        <Comparison {...props} />
      </div>
    </li>
  );
}

const UNITS = Object.entries({ year: 365 * DAY, day: DAY, hour: HOUR });

export function duration(length: number): string {
  const [unit, size] = UNITS.find(([, one]) => length >= 2 * one) ?? ["minute", MINUTE];
  return amount(Math.round(length / size), unit);
}

export function Relative({ at }: { at: string }): JSX.Element {
  const ahead = Date.parse(at) - Date.now();
  const text = Math.abs(ahead) < MINUTE ? "just now" : ahead > 0 ? `in ${duration(ahead)}` : `${duration(-ahead)} ago`;
  return (
    <time datetime={at} title={readableTime(Date.parse(at))}>
      {text}
    </time>
  );
}
