/** Which client a request is from, where it may be answered, and whether it has proved who it is. */
import { quote, quoteAll } from "../../../base/diagnosis.ts";
import { clientOf, type OidcClient } from "../../../policy/record.ts";
import type { ClientCredentials } from "../../../protocol/oauth/clients.ts";
import { OAuthError } from "../../../protocol/oauth/parameters.ts";
import { describeFault, findToken } from "../../../state/credentials/verify.ts";
import type { AppContext } from "../../http/context.ts";
import { quoteClientId } from "../endpoint.ts";

export function requireClient({ app }: AppContext, id: string): OidcClient {
  const { settings } = app.tenant;
  const client = clientOf(settings, id);
  if (client) return client;
  throw new OAuthError("invalid_client", {
    problem: "This tenant has no such client.",
    expected: quoteAll(settings.oidc?.clients.map((one) => one.id) ?? []),
    received: quoteClientId(id),
    fix: "Correct the app's client ID, or add it to oidc.clients.",
  });
}

/** Core, section 3.1.2.1, and RP-Initiated Logout, section 3: the comparison is of strings, and exact. */
export function requireRegistered(
  client: OidcClient,
  setting: "redirectUris" | "postLogoutRedirectUris",
  uri: string,
): string {
  const registered = client[setting] ?? [];
  if (registered.includes(uri)) return uri;
  throw new OAuthError("invalid_redirect_uri", {
    problem: `The URI is not among the ${setting} of the client ${client.id}.`,
    expected: quoteAll(registered),
    received: quote(uri),
    fix: `If it is the app's own, add it to ${setting} exactly as it is.`,
  });
}

export async function authenticateClient(context: AppContext, { id, secret }: ClientCredentials): Promise<OidcClient> {
  const client = requireClient(context, id);
  const found = await findToken(context.env, context.app.tenant, "client", secret);
  if (!("reason" in found) && found.token.clientId === client.id) return client;
  throw new OAuthError("invalid_client", {
    problem: "reason" in found ? describeFault("client", found) : "This secret belongs to another client.",
    expected: `a live secret of the client ${client.id}`,
    fix: "Make a new secret for the client, and give it to the app.",
  });
}
