/** OpenID Connect Discovery, section 3. Whatever has a default that is not true of us is stated. */

import type { TenantRecord } from "../../../policy/record.ts";
import { codeFlowMetadata } from "../../../protocol/oauth/code-flow.ts";
import { CLAIMS_OF_SCOPE, SCOPES } from "../../../protocol/oauth/oidc.ts";
import { oidcJwksOf } from "../../../state/clients/signing.ts";
import type { FormerIssuers } from "../../../state/tenants/published.ts";
import { json } from "../../http/responses.ts";
import { OIDC_PATHS } from "../../http/urls.ts";

const OF_THE_SIGN_IN = ["iss", "aud", "iat", "exp", "sid", "auth_time", "acr", "nonce"];

/** An issuer that the request is for, with its tenant's record unless that has been deleted. */
export interface Issuer {
  url: string;
  tenant: TenantRecord | null;
  former: FormerIssuers | null;
}

export function discovery({ url, tenant }: Issuer): Response {
  const { emailDomains } = tenant?.settings.oidc ?? {};
  const home = url.replace(/\/oidc$/, "");
  const claims = [...Object.values(CLAIMS_OF_SCOPE).flat(), ...OF_THE_SIGN_IN];
  return json({
    ...codeFlowMetadata(url, { authorize: home + OIDC_PATHS.authorize, token: home + OIDC_PATHS.token }),
    userinfo_endpoint: home + OIDC_PATHS.userinfo,
    jwks_uri: home + OIDC_PATHS.jwks,
    end_session_endpoint: home + OIDC_PATHS.endSession,
    subject_types_supported: ["public"],
    id_token_signing_alg_values_supported: ["RS256"],
    token_endpoint_auth_methods_supported: ["client_secret_basic", "client_secret_post"],
    scopes_supported: SCOPES,
    claims_supported: claims.filter((claim) => claim !== "email_verified" || emailDomains),
    claims_parameter_supported: false,
    request_parameter_supported: false,
    request_uri_parameter_supported: false,
    backchannel_logout_supported: true,
    backchannel_logout_session_supported: true,
  });
}

export function jwks({ tenant, former }: Issuer): Response {
  return json(oidcJwksOf([...(tenant?.oidcKeys ?? []), ...(former?.keys ?? [])]));
}
