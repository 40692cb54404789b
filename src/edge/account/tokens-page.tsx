/** How a token is shown, here and in the console, and the pages on which a member makes, lists and revokes their own. */
import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import type { Freshness } from "../../policy/step-up.ts";
import { hostOfRedirect } from "../../protocol/oauth/clients.ts";
import {
  hasExpired,
  type IssuedTokenView,
  MAX_NAME_LENGTH,
  openedBy,
  type TokenView,
} from "../../state/credentials/kinds.ts";
import { page, Sheet, Time, Unbroken } from "../http/pages/page.tsx";
import { DIRECT_SCRIPT } from "./app-scripts.ts";

export const TOKEN_STYLES = `
.token { display: flex; gap: 1rem; justify-content: space-between; align-items: start; }
@media (max-width: 36rem) { .token { flex-direction: column; gap: 0.5rem; } }
.note { padding: 0.75rem 1rem; border-radius: 8px; }
.copy { display: flex; gap: 0.5rem; align-items: center; justify-content: space-between; background: var(--inset); border-radius: 8px; padding: 0.35rem 0.35rem 0.35rem 0.75rem; min-height: 2.6rem; }
.copy > :first-child { margin: 0; white-space: pre-wrap; user-select: all; }
.copy button { flex: none; }
button.slim { min-height: 1.9rem; padding: 0 0.7rem; font-size: 0.86rem; }
button:disabled { opacity: 0.6; cursor: default; }
[hidden] { display: none !important; }`;

/** Copy buttons stay hidden where they cannot work. */
export const COPY_SCRIPT = `
for (const button of navigator.clipboard ? document.querySelectorAll(".copy button") : []) {
  button.hidden = false;
  button.addEventListener("click", async () => {
    await navigator.clipboard.writeText(button.previousElementSibling.textContent);
    button.textContent = "Copied";
    setTimeout(() => { button.textContent = "Copy"; }, 1500);
  });
}`;

/** Its one child is the text to copy. The page needs `COPY_SCRIPT`. */
export function Copy({ what, children }: { what: string; children: Child }): JSX.Element {
  return (
    <div class="copy">
      {children}
      <button class="slim" type="button" aria-label={`Copy ${what}`} hidden>
        Copy
      </button>
    </div>
  );
}

export function TokenSummary({ token }: { token: TokenView }): JSX.Element {
  const { name, expiresAt, lastUsedAt } = token;
  const expired = hasExpired(token);
  return (
    <div>
      <p>
        <strong>{name}</strong> {expired && <span class="badge bad">Expired</span>}
      </p>
      <p class="small">{openedBy(token).join(", ")}</p>
      <GrantHolder token={token} />
      <p class="small muted">
        {expiresAt === null ? "Never expires" : [expired ? "Expired " : "Expires ", <Time at={expiresAt} />]}
        {lastUsedAt === null ? " · Never used" : [" · Last used ", <Time at={lastUsedAt} />]}
      </p>
    </div>
  );
}

/** A grant's name is its client's own word, so this says what is known: where the grant went. */
export function GrantHolder({ token: { redirectUri, clientId } }: { token: TokenView }): JSX.Element | null {
  if (!redirectUri) return null;
  return (
    <p class="small muted">
      Given by OAuth to a client at {hostOfRedirect(redirectUri)}
      {clientId?.startsWith("https:") && `, described at ${clientId}`}
    </p>
  );
}

/** With an app's root URL, it also shows how curl and git use the token there. */
export function TokenSecret({ secret, app }: { secret: string; app?: string }): JSX.Element {
  return (
    <>
      <div class="stack tight">
        <strong>Copy it now. It will not be shown again.</strong>
        <Copy what="the token">
          <pre id="token">{secret}</pre>
        </Copy>
      </div>
      {app && (
        <>
          <div class="stack tight">
            <strong>With curl</strong>
            <Copy what="the curl command">
              <pre id="curl">
                <Unbroken text={`curl -H "Authorization: Bearer ${secret}" ${app}/`} />
              </pre>
            </Copy>
          </div>
          <div class="stack tight">
            <strong>With git</strong>
            <Copy what="the git command">
              <pre id="git">
                <Unbroken text={`git clone ${app.replace("://", "://token@")}/REPOSITORY.git`} />
              </pre>
            </Copy>
            <p class="small muted">When git asks for a password, paste the token.</p>
          </div>
        </>
      )}
    </>
  );
}

/** For a sign-in that should have been fresh, and was not. */
export function IgnoredSignIn(): JSX.Element {
  return (
    <p class="note warn" role="alert">
      Your identity provider did not ask you to sign in again, so we cannot tell that it is you. Sign out at your
      identity provider, and then try again here.
    </p>
  );
}

/** The form's fields, as they were typed. */
export interface TokenForm {
  name: string;
  apps: string[];
  days: string;
}

interface TokensView {
  tenant: string;
  tokens: TokenView[];
  /** The apps that admit this member, as they are signed in. */
  apps: string[];
  /** Those that admit them only after another way of signing in, with the setting that says so and where to do it. */
  stricter: { app: string; why: string; signInUrl: string }[];
  maxDays: number;
  freshness: Freshness;
  confirmUrl: string;
  profileUrl: string;
  form: TokenForm;
  error?: string;
  status?: number;
}

const STYLES = `${TOKEN_STYLES}
fieldset { border: 0; margin: 0; padding: 0; }
legend, .label { padding: 0; font-weight: 550; }
.choice { display: flex; gap: 0.6rem; align-items: baseline; padding: 0.2rem 0; }
input[type=text], input[type=number] {
  min-height: 2.5rem; padding: 0 0.7rem; border: 1px solid var(--control); border-radius: 8px;
  background: var(--card); color: inherit; font: inherit;
}
input[type=number] { width: 7rem; }`;

export function tokensPage(view: TokensView): Response {
  const { tenant, tokens, error, status } = view;
  return page(
    { title: `Personal tokens · ${tenant}`, styles: STYLES, script: DIRECT_SCRIPT, registersWorker: true, status },
    <Sheet wide eyebrow={tenant} heading="Personal tokens">
      <p>A token lets git, curl or a script use an app as you. Keep it as you would a password.</p>
      {error && (
        <p class="note bad" role="alert">
          {error}
        </p>
      )}
      <section class="stack footnote">
        <h2>New token</h2>
        <NewToken {...view} />
        {view.stricter.map(({ app, why, signInUrl }) => (
          <p class="small">
            <a href={signInUrl}>Sign in for {app}</a> to make a token for it. <span class="muted">{why}</span>
          </p>
        ))}
      </section>
      <section class="stack footnote">
        <h2>Your tokens</h2>
        {tokens.length === 0 && <p class="muted">You have none.</p>}
        {tokens.map((token) => (
          <form class="token" method="post">
            <TokenSummary token={token} />
            <button type="submit" name="revoke" value={token.id} aria-label={`Revoke ${token.name}`}>
              Revoke
            </button>
          </form>
        ))}
      </section>
      <p class="footnote">
        <a href={view.profileUrl}>Your profile</a>
      </p>
    </Sheet>,
  );
}

function NewToken({ apps, stricter, form, maxDays, freshness, confirmUrl }: TokensView): JSX.Element | null {
  if (apps.length === 0 && stricter.length > 0) return null;
  if (apps.length === 0) return <p class="muted">You have access to no app that a token could open.</p>;
  if (freshness !== "fresh") return <Confirm ignored={freshness === "ignored"} url={confirmUrl} />;
  return (
    <form class="stack direct" method="post">
      <label class="stack tight">
        <span class="label">Name</span>
        <input
          type="text"
          name="name"
          value={form.name}
          maxlength={MAX_NAME_LENGTH}
          placeholder="Work laptop"
          required
        />
      </label>
      <fieldset>
        <legend>Apps that it opens</legend>
        {apps.map((app) => (
          <label class="choice">
            <input type="checkbox" name="apps" value={app} checked={form.apps.includes(app)} />
            {app}
          </label>
        ))}
      </fieldset>
      <label class="stack tight">
        <span class="label">Days until it expires</span>
        <input type="number" name="expiresInDays" value={form.days} min={0} max={maxDays} step="any" required />
        <span class="small muted">At most {maxDays}.</span>
      </label>
      <p>
        <button class="primary" type="submit">
          Make token
        </button>
      </p>
    </form>
  );
}

function Confirm({ ignored, url }: { ignored: boolean; url: string }): JSX.Element {
  return (
    <>
      {ignored ? (
        <IgnoredSignIn />
      ) : (
        <p>First sign in again at your identity provider. You can then make tokens for ten minutes.</p>
      )}
      <p>
        <a class="button primary" href={url}>
          Confirm who you are
        </a>
      </p>
    </>
  );
}

export function newTokenPage(tenant: string, token: IssuedTokenView, app: string, backUrl: string): Response {
  return page(
    { title: `Your new token · ${tenant}`, styles: STYLES, script: COPY_SCRIPT, sandboxed: true, status: 201 },
    <Sheet wide eyebrow={tenant} heading="Your new token">
      <TokenSummary token={token} />
      <TokenSecret secret={token.token} app={app} />
      <p>
        <a class="button primary" href={backUrl}>
          Done
        </a>
      </p>
    </Sheet>,
  );
}
