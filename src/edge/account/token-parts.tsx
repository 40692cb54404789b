/** How a token is shown, to its member and in the console. */
import type { JSX } from "hono/jsx/jsx-runtime";
import type { TokenView } from "../../state/tokens/views.ts";
import { Time } from "../http/pages/page.tsx";

export const TOKEN_STYLES = `
.token { display: flex; gap: 1rem; justify-content: space-between; align-items: start; }
.snippet {
  margin: 0; padding: 0.7rem 0.9rem; border-radius: 8px; background: var(--inset);
  white-space: pre-wrap; word-break: break-all; user-select: all;
}`;

export function TokenSummary({ token }: { token: TokenView }): JSX.Element {
  const { name, apps, scopes, expiresAt, lastUsedAt } = token;
  const expired = expiresAt !== null && Date.parse(expiresAt) <= Date.now();
  return (
    <div>
      <p>
        <strong>{name}</strong> {expired && <span class="badge bad">Expired</span>}
      </p>
      <p class="small">{[...apps, ...scopes].join(", ")}</p>
      <p class="small muted">
        {expiresAt === null ? "Never expires" : [expired ? "Expired " : "Expires ", <Time at={expiresAt} />]}
        {lastUsedAt === null ? " · Never used" : [" · Last used ", <Time at={lastUsedAt} />]}
      </p>
    </div>
  );
}

/** With an app's root URL, it also shows how curl and git use the token there. */
export function TokenSecret({ secret, app }: { secret: string; app?: string }): JSX.Element {
  return (
    <>
      <div class="stack tight">
        <strong>Copy it now. It will not be shown again.</strong>
        <pre class="snippet" id="token">
          {secret}
        </pre>
      </div>
      {app && (
        <>
          <div class="stack tight">
            <strong>With curl</strong>
            <pre class="snippet" id="curl">{`curl -H "Authorization: Bearer ${secret}" ${app}/`}</pre>
          </div>
          <div class="stack tight">
            <strong>With git</strong>
            <pre class="snippet" id="git">{`git clone ${app.replace("://", "://token@")}/REPOSITORY.git`}</pre>
            <p class="small muted">When git asks for a password, paste the token.</p>
          </div>
        </>
      )}
    </>
  );
}
