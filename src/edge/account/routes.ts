/** The routes that say who someone is: their profile, tokens and public keys, and the keys that verify our JWTs. */
import { Hono } from "hono/tiny";
import { Refusal } from "../../platform/refusal.ts";
import type { ProtectedApp } from "../../policy/apps.ts";
import { evaluate } from "../../policy/evaluate.ts";
import { splitPath } from "../../policy/names.ts";
import { handleOf } from "../../state/directory/profile.ts";
import { publishedKeys } from "../../state/directory/public-keys.ts";
import { tenantObject } from "../../state/objects/env.ts";
import { jwksOf } from "../../state/tenants/keys.ts";
import { sessionPrincipal } from "../gate/authenticate.ts";
import { forbid } from "../gate/refusals.ts";
import type { AppContext, HttpEnv } from "../http/context.ts";
import { atApp, lazy, notFound, own, refusingOtherMethods, TENANT } from "../http/own-routes.ts";
import { content, json, redirect } from "../http/responses.ts";
import { emptyWorker } from "./app-scripts.ts";
import { whoAmI } from "./profile.tsx";

const hasTokens = ({ idpTenant }: ProtectedApp): boolean => idpTenant.settings.tokens !== undefined;

/** Loaded on first use, so that a sign-in or a proxied request never evaluates zod. */
const personalTokens = () => import("./personal-tokens.ts");
const TOKENS = { limit: "tokens", when: hasTokens };

export const accountRoutes: Hono<HttpEnv> = refusingOtherMethods(
  new Hono<HttpEnv>()
    .get(`${TENANT}/saml/session`, own(atApp(whoAmI), { page: true }))
    .get(`${TENANT}/saml/tokens`, own(atApp(lazy(personalTokens, "list")), { ...TOKENS, page: true }))
    .post(`${TENANT}/saml/tokens`, own(atApp(lazy(personalTokens, "create")), TOKENS))
    .get(`${TENANT}/saml/tokens/worker.js`, own(atApp(emptyWorker), { when: hasTokens }))
    .delete(`${TENANT}/saml/tokens/:id`, own(atApp(lazy(personalTokens, "revoke")), TOKENS))
    .get(`${TENANT}/saml/jwks`, own(atApp(({ app }) => json(jwksOf(app.idpTenant)))))
    .get(`${TENANT}/saml/keys/:file`, own(atApp(keyFile), { limit: "keys" }))
    .all(`${TENANT}/saml/keys/:other{.*}`, notFound),
);

/** With no origin, the tenant's own URL is the profile page and nothing else exists. */
export async function withoutOrigin(context: AppContext): Promise<Response> {
  const { app, url } = context;
  if (url.pathname === "/") return redirect(app.url, 302);
  const named = splitPath(url.pathname);
  if (named?.key !== app.tenant.key || named.rest.length > 1) throw new Refusal("not_found");
  const principal = await sessionPrincipal(context);
  const denial = principal && evaluate(app, principal).denial;
  return principal && denial ? forbid(context, principal, denial) : whoAmI(context);
}

/** `T/saml/keys/USERNAME.keys` and `.gpg`: a managed member's public keys. */
async function keyFile({ env, app }: AppContext, { file = "" }: Record<string, string>): Promise<Response> {
  const [, username, format] = /^(.+)\.(keys|gpg)$/.exec(file) ?? [];
  const { key, settings } = app.idpTenant;
  const handle = username && settings.managedUsers?.publishKeys ? handleOf(username, settings) : null;
  const found = handle ? await tenantObject(env, key).members.details({ handle }) : null;
  const text = found && publishedKeys(app.idpTenant, found.member, found.profile, format === "gpg" ? "gpg" : "keys");
  if (text === null) throw new Refusal("not_found");
  return content(text, "text/plain; charset=utf-8");
}
