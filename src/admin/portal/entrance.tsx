/** The portal's pages for someone who is not inside it. They name no tenant. */
import type { Child } from "hono/jsx";
import type { RequestContext } from "../../edge/http/context.ts";
import { type PageOptions, page, Sheet } from "../../edge/http/pages/page.tsx";
import { withCode } from "../../edge/http/responses.ts";
import { CODES } from "../../platform/codes.ts";
import { log } from "../../platform/log.ts";
import type { Refusal } from "../../platform/refusal.ts";
import { Control, freshForm, Submit } from "../ui/forms.tsx";
import { CONSOLE_STYLES } from "../ui/styles.ts";

/** Takes the link out of the address bar and the history, and sends it in a form. */
const OPEN_LINK = `
function openLink() {
  if (!location.hash) return;
  const [form] = document.forms;
  form.link.value = location.hash;
  form.hidden = true;
  history.replaceState(null, "", location.pathname);
  form.submit();
}
addEventListener("hashchange", openLink);
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
openLink();`;

export function sheetPage(heading: string, options: Partial<PageOptions>, body: Child): Response {
  return page(
    { title: heading, styles: CONSOLE_STYLES, ...options },
    <Sheet eyebrow="Single sign-on set-up" heading={heading}>
      {body}
    </Sheet>,
  );
}

export function openingPage(): Response {
  return sheetPage(
    "Open your set-up link",
    { script: OPEN_LINK },
    <form class="stack" method="post" action="/setup/open">
      <p>Open the link that you were sent, or paste it here. Anything that you had saved is still there.</p>
      <Control form={freshForm()} name="link" type="password" required label="Set-up link" />
      <Submit label="Continue" />
    </form>,
  );
}

export function refusalPage({ config }: RequestContext, { code, message }: Refusal): Response {
  if (code === "unavailable") log({ event: "refusal", code, message });
  const ended = code === "unauthenticated";
  const response = sheetPage(
    ended ? "This link does not work" : "That did not work",
    { status: CODES[code].status },
    <>
      <p>{code === "unavailable" || code === "misconfigured" ? CODES[code].cause : message}</p>
      {ended ? (
        <p>
          Ask the person who sent you the link for a new one, or else the support team of the service at{" "}
          {config.tenantDomain ?? config.base.hostname}.
        </p>
      ) : (
        <p>Go back, or open your set-up link again. If it goes on, tell the person who sent you the link.</p>
      )}
    </>,
  );
  return withCode(response, code);
}
