/** What a client is told about the person: at the UserInfo endpoint (OpenID Connect Core, section 5.3), and in an ID token. */
import { MAX_TOKEN_LENGTH } from "../../../protocol/oauth/code-flow.ts";
import { OAuthError } from "../../../protocol/oauth/errors.ts";
import { claimsOf, type PersonClaims, type Scope } from "../../../protocol/oauth/oidc-claims.ts";
import { readParameters } from "../../../protocol/oauth/parameters.ts";
import { usernameOf } from "../../../state/directory/profile.ts";
import { tenantObject } from "../../../state/objects/env.ts";
import type { LiveSession } from "../../../state/sessions/session.ts";
import { bearerToken } from "../../http/client.ts";
import type { AppContext } from "../../http/context.ts";
import { isTransient } from "../../signin/ending.ts";
import { answerInJson, credentialsForm, hasForm, uncachedJson } from "../endpoint.ts";
import { openAuthorization, requireSession, requireUnrevoked } from "./authorizations.ts";

export function userinfo(context: AppContext): Promise<Response> {
  return answerInJson(context, "oidc userinfo", async () => {
    const token = await accessTokenIn(context);
    const authorization = token && (await openAuthorization(context, "access", token));
    if (!authorization) {
      throw new OAuthError("invalid_token", {
        problem: token ? "This is not an access token of this issuer's." : "The request has no access token.",
        fix: "Have the client send the access_token that it got, as a Bearer token.",
      });
    }
    await requireUnrevoked(context, authorization, "invalid_token");
    const live = await requireSession(context, authorization, "invalid_token");
    return uncachedJson(await personClaims(context, live, authorization.scopes));
  });
}

/** RFC 6750, section 2: in the header or in a form, and not in both. One in the query would be written to logs. */
async function accessTokenIn(context: AppContext): Promise<string | undefined> {
  const { request } = context;
  const form = request.method === "POST" && hasForm(request) ? await credentialsForm(context) : new URLSearchParams();
  const [inHeader, inForm] = [bearerToken(request), readParameters(form, { access_token: MAX_TOKEN_LENGTH })];
  if (!inHeader || !inForm.access_token) return inHeader ?? inForm.access_token;
  throw new OAuthError("invalid_request", {
    problem: "The access token is in both the header and the body.",
    fix: "Have the client send it once.",
  });
}

export async function personClaims(context: AppContext, live: LiveSession, scopes: Scope[]): Promise<PersonClaims> {
  const { memberId: id, profile } = live.member;
  const username = scopes.includes("profile") ? await preferredUsername(context, live) : null;
  return claimsOf({ ...profile, id, username }, scopes, context.app.tenant.settings.oidc?.emailDomains);
}

async function preferredUsername({ env, app: { tenant } }: AppContext, live: LiveSession): Promise<string | null> {
  const { memberId: id, handle, nameId } = live.member;
  const managed = usernameOf(handle, tenant.settings);
  if (managed) return managed;
  const details = tenant.settings.scim && (await tenantObject(env, tenant.key).members.details({ id }));
  return details?.scimUser?.userName ?? (isTransient(live) ? null : nameId.value);
}
