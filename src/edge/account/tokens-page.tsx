/** The pages on which a member makes, lists and revokes their own tokens. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { type IssuedTokenView, MAX_NAME_LENGTH, type TokenView } from "../../state/credentials/kinds.ts";
import type { Freshness } from "../../state/sessions/step-up.ts";
import { page, Sheet } from "../http/pages/page.tsx";
import { DIRECT_SCRIPT } from "./app-scripts.ts";
import { COPY_SCRIPT, IgnoredSignIn, TOKEN_STYLES, TokenSecret, TokenSummary } from "./token-parts.tsx";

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
