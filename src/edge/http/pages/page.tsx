/** The frame and the policy that all of our pages share. */
import { raw } from "hono/html";
import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { iso, readableTime } from "../../../base/time.ts";
import { BASE_STYLES } from "./styles.ts";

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
