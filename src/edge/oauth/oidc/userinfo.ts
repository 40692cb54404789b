/** The UserInfo endpoint (OpenID Connect Core, section 5.3). */
import { MAX_TOKEN_LENGTH } from "../../../protocol/oauth/code-flow.ts";
import { OAuthError } from "../../../protocol/oauth/errors.ts";
import { readParameters } from "../../../protocol/oauth/parameters.ts";
import { bearerToken } from "../../http/client.ts";
import type { AppContext } from "../../http/context.ts";
import { answerInJson, credentialsForm, hasForm, uncachedJson } from "../endpoint.ts";
import { openGrant, requireSession, requireUnrevoked } from "./grants.ts";
import { personClaims } from "./person.ts";

export function userinfo(context: AppContext): Promise<Response> {
  return answerInJson(context, "oidc userinfo", async () => {
    const token = await accessTokenIn(context);
    const grant = token && (await openGrant(context, "access", token));
    if (!grant) {
      throw new OAuthError("invalid_token", {
        problem: token ? "This is not an access token of this issuer's." : "The request has no access token.",
        fix: "Have the client send the access_token that it got, as a Bearer token.",
      });
    }
    await requireUnrevoked(context, grant, "invalid_token");
    const live = await requireSession(context, grant, "invalid_token");
    return uncachedJson(await personClaims(context, live, grant.scopes));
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
