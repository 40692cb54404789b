/** How a token is shown, to its member and in the console. */
import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { hostOfRedirect } from "../../protocol/oauth/public-clients.ts";
import { hasExpired, openedBy, type TokenView } from "../../state/credentials/kinds.ts";
import { Time, Unbroken } from "../http/pages/page.tsx";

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
