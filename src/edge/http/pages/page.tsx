/** The frame, the policy and the styles that all of our pages share. */
import { raw } from "hono/html";
import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { iso, readableTime } from "../../../base/time.ts";

export interface PageOptions {
  title: string;
  status?: number;
  /** Our own CSS and JavaScript. They are not escaped, so they never hold anything from a request. */
  styles?: string;
  script?: string;
  /** Browsers hold every redirect after a form to `form-action`, and an IdP may redirect anywhere. */
  leadsToIdp?: boolean;
  /** For a page with nothing that a misled click could do harm by. */
  frameable?: boolean;
  /** For a page with a secret. It gets an origin of its own, so that no other window can read it. */
  sandboxed?: boolean;
  /** Its script may register a service worker of ours. */
  registersWorker?: boolean;
  /** Where the browser goes at once. With a script, that leads the way, and this is for browsers that run none. */
  refresh?: string;
}

/** A whole page, under a policy that lets it load nothing and run only its own script. */
export function page(options: PageOptions, body: Child): Response {
  const { title, status = 200, styles = "", script, refresh } = options;
  const onward = refresh && <meta http-equiv="refresh" content={`0; url=${refresh}`} />;
  const nonce = crypto.randomUUID();
  const document = (
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <meta name="robots" content="noindex" />
        {onward && script ? <noscript>{onward}</noscript> : onward}
        <title>{title}</title>
        <link rel="icon" href="data:," />
        <style nonce={nonce}>{raw(BASE_STYLES + styles)}</style>
      </head>
      <body>
        {body}
        {script && <script nonce={nonce}>{raw(script)}</script>}
      </body>
    </html>
  );
  const policy = [
    "default-src 'none'",
    `style-src 'nonce-${nonce}'`,
    script && `script-src 'nonce-${nonce}'`,
    options.registersWorker && "worker-src 'self'",
    "img-src data:",
    "base-uri 'none'",
    !options.leadsToIdp && "form-action 'self'",
    !options.frameable && "frame-ancestors 'none'",
    // The last lets a form's redirect reach an installed app.
    options.sandboxed && "sandbox allow-scripts allow-forms allow-top-navigation-to-custom-protocols",
  ];
  const headers = {
    "Content-Type": "text/html; charset=utf-8",
    "Content-Security-Policy": policy.filter(Boolean).join("; "),
    // Cloudflare's Email Obfuscation would replace addresses with a script that our policy blocks.
    "Cache-Control": "no-store, no-transform",
    // With "no-referrer", browsers would post our own forms with `Origin: null`.
    "Referrer-Policy": "strict-origin",
    "X-Content-Type-Options": "nosniff",
  };
  return new Response(`<!doctype html>${document}`, { status, headers });
}

export function Sheet(props: { eyebrow?: string; heading: string; wide?: boolean; children?: Child }): JSX.Element {
  return (
    <main class={props.wide ? "sheet wide" : "sheet"}>
      <div class="card stack">
        <header class="stack tight">
          {props.eyebrow && <p class="eyebrow">{props.eyebrow}</p>}
          <h1>{props.heading}</h1>
        </header>
        {props.children}
      </div>
    </main>
  );
}

/** Label and value pairs. A row whose value is null is left out. */
export function Facts({ rows }: { rows: [label: string, value: Child][] }): JSX.Element {
  return (
    <dl class="facts">
      {rows
        .filter(([, value]) => value !== null && value !== undefined)
        .map(([label, value]) => (
          <>
            <dt>{label}</dt>
            <dd>{value}</dd>
          </>
        ))}
    </dl>
  );
}

export function Time({ at }: { at: number | string }): JSX.Element {
  const time = new Date(at).getTime();
  return <time datetime={iso(time)}>{readableTime(time)}</time>;
}

/** Text in which a line never breaks within the port of a URL. */
export function Unbroken({ text }: { text: string }): JSX.Element {
  const parts = text.split(/(\w{1,12}:\d{1,5}\b)(?<=\/\/\S{1,280})/);
  return <>{parts.map((part, index) => (index % 2 ? <span class="whole">{part}</span> : part))}</>;
}

export function HiddenFields({ fields }: { fields: Record<string, string> }): JSX.Element {
  return (
    <>
      {Object.entries(fields).map(([name, value]) => (
        <input type="hidden" name={name} value={value} />
      ))}
    </>
  );
}

/** The look that every page shares. Both colour schemes meet WCAG AA contrast. */
export const BASE_STYLES = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f6f7f9, #0e1116);
  --card: light-dark(#ffffff, #171b22);
  --inset: light-dark(#f1f3f6, #1f242d);
  --line: light-dark(#dde1e7, #2e3540);
  --control: light-dark(#858d99, #6b7584);
  --text: light-dark(#171c24, #e8ebf0);
  --muted: light-dark(#566070, #a0a9b8);
  --accent: light-dark(#3548c9, #9dabff);
  --on-accent: light-dark(#ffffff, #0e1116);
  --accent-soft: light-dark(#eceffd, #222848);
  --good: light-dark(#13693a, #6fd49a);
  --good-soft: light-dark(#e5f5eb, #14291e);
  --warn: light-dark(#7d4e00, #f0bf62);
  --warn-soft: light-dark(#fdf2da, #2f2510);
  --bad: light-dark(#b3202c, #ff9a9f);
  --bad-soft: light-dark(#fdebec, #351a1d);
}
* { box-sizing: border-box; }
body {
  margin: 0; background: var(--page); color: var(--text); overflow-wrap: anywhere;
  font: 15px/1.55 Inter, system-ui, -apple-system, "Segoe UI", sans-serif;
}
h1, h2, h3 { margin: 0; line-height: 1.25; letter-spacing: -0.012em; }
h1 { font-size: 1.5rem; }
h2 { font-size: 1.08rem; }
h3 { font-size: 0.95rem; }
p, ul, ol, dl, dd { margin: 0; }
a { color: var(--accent); text-underline-offset: 0.15em; }
code, pre { font: 0.86rem/1.5 ui-monospace, SFMono-Regular, Menlo, Consolas, monospace; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
.muted { color: var(--muted); }
.whole, #reference { white-space: nowrap; }
.small { font-size: 0.86rem; }
.stack { display: grid; gap: 1rem; grid-template-columns: minmax(0, 1fr); align-content: start; }
.stack.tight { gap: 0.3rem; }
.row { display: flex; flex-wrap: wrap; gap: 0.6rem; align-items: center; }
.card { background: var(--card); border: 1px solid var(--line); border-radius: 12px; padding: 1.5rem; }
.sheet { width: min(100% - 2rem, 30rem); margin: min(14vh, 7rem) auto 2rem; }
.sheet.wide { width: min(100% - 2rem, 44rem); margin-top: min(7vh, 4rem); }
.sheet .card { padding: clamp(1.25rem, 5vw, 2rem); box-shadow: 0 1px 3px #0000000d; }
.eyebrow { color: var(--muted); font-size: 0.86rem; font-weight: 600; }
button, .button {
  display: inline-flex; align-items: center; justify-content: center; min-height: 2.5rem; padding: 0 1rem;
  border: 1px solid var(--control); border-radius: 8px; background: var(--card); color: var(--text);
  font: inherit; font-weight: 550; text-decoration: none; cursor: pointer; white-space: nowrap;
}
button:hover, .button:hover { background: var(--inset); }
button.primary, .button.primary { background: var(--accent); border-color: var(--accent); color: var(--on-accent); }
.primary:hover { filter: brightness(1.1); }
.facts { display: grid; grid-template-columns: minmax(7rem, max-content) minmax(0, 1fr); gap: 0.55rem 1.5rem; }
.facts dt { color: var(--muted); }
.footnote { border-top: 1px solid var(--line); padding-top: 1rem; }
.plain { list-style: none; padding: 0; }
.chips { display: flex; flex-wrap: wrap; gap: 0.3rem; }
.badge {
  display: inline-block; padding: 0.05rem 0.55rem; border-radius: 1rem; font-size: 0.8rem; font-weight: 550;
  background: var(--inset); color: var(--muted);
}
.good { background: var(--good-soft); color: var(--good); }
.warn { background: var(--warn-soft); color: var(--warn); }
.bad { background: var(--bad-soft); color: var(--bad); }
@media (max-width: 36rem) {
  .facts { grid-template-columns: minmax(0, 1fr); gap: 0; }
  .facts dd { margin-bottom: 0.7rem; }
  .card { padding: 1.1rem; }
}`;
