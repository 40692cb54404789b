/** Who a client says that it is. Nothing is stored: its ID is either its sealed metadata, or the URL of that metadata. */
import { utf8 } from "../../../base/bytes.ts";
import { quote } from "../../../base/diagnosis.ts";
import { SECOND } from "../../../base/time.ts";
import { hasPublicName } from "../../../base/urls.ts";
import { readBody } from "../../../platform/body.ts";
import { Keyring } from "../../../platform/seal.ts";
import type { ProtectedApp } from "../../../policy/apps.ts";
import {
  type ClientMetadata,
  isDocumentUrl,
  MAX_METADATA_BYTES,
  readDocument,
  readRegistration,
  unusable,
} from "../../../protocol/oauth/clients.ts";
import { OAuthError } from "../../../protocol/oauth/parameters.ts";
import { isOwnHost } from "../../../state/tenants/own-hosts.ts";
import type { AppContext } from "../../http/context.ts";
import { quoteClientId, uncachedJson } from "../endpoint.ts";

/** The ID travels in the origin's JWT, whose room it shares with the member's groups. */
const MAX_SEALED_BYTES = 1000;
export const CLIENT_LIMITS = { client_id: 1400 };
const FETCH_TIMEOUT_SECONDS = 5;

export interface Client {
  id: string;
  /** Null when the ID is the URL of a metadata document. */
  registered: ClientMetadata | null;
}

export function offersDocuments({ rules }: ProtectedApp): boolean {
  return rules.oauth?.metadataDocuments !== false;
}

/**
 * RFC 7591, section 3. A redirect URI that the app does not allow is still registered, and is refused only when it is
 * used. Then a person sees our page, and the client need not register again once the operator has added it.
 */
export async function registerClient({ request, app }: AppContext): Promise<Response> {
  const body = await readBody(request, MAX_METADATA_BYTES);
  if (!body) throw unusable(`A registration can have at most ${MAX_METADATA_BYTES} bytes.`);
  const { name, redirectUris } = readRegistration(body);
  const text = JSON.stringify([name, ...redirectUris]);
  if (utf8(text).length > MAX_SEALED_BYTES) {
    throw unusable(`client_name and redirect_uris can have at most ${MAX_SEALED_BYTES} bytes together.`);
  }
  const registration = {
    client_id: await (await keyringOf(app)).seal(text, app.url),
    client_id_issued_at: Math.floor(Date.now() / SECOND),
    client_name: name,
    redirect_uris: redirectUris,
    token_endpoint_auth_method: "none",
    grant_types: ["authorization_code", "refresh_token"],
    response_types: ["code"],
  };
  return uncachedJson(registration, 201);
}

/** The client that a request names. Nothing is fetched. */
export async function requireClient(app: ProtectedApp, id: string): Promise<Client> {
  if (isDocumentUrl(id)) return { id, registered: null };
  const text = await (await keyringOf(app)).open(id, app.url);
  if (text === null) {
    throw new OAuthError("invalid_client", {
      problem: "client_id was not registered at this app, and is not the https URL of a metadata document.",
      received: quoteClientId(id),
      fix: "Remove the server from the client and add it again, so that the client registers anew.",
    });
  }
  const [name, ...redirectUris] = JSON.parse(text) as [string, ...string[]];
  return { id, registered: { name, redirectUris } };
}

/** The tenant's instance never changes, as its keys can. It need not be a strong secret, since anyone may register. */
function keyringOf({ tenant }: ProtectedApp): Promise<Keyring> {
  return Keyring.derive("oauth clients", tenant.instance);
}

/** Only for a member who is signed in, as a stranger has chosen the URL. No redirect is followed. */
export async function fetchDocument({ env }: AppContext, url: string): Promise<ClientMetadata> {
  const refused = (problem: string): OAuthError =>
    new OAuthError("invalid_client_metadata", {
      problem: `The client's metadata document cannot be used. ${problem}`,
      received: quote(url),
      fix: "Try again. If the client's maker cannot correct it, set oauth.metadataDocuments to false, so that the client registers instead.",
    });
  if (!hasPublicName(new URL(url))) throw refused("Its host is not a public name.");
  if (await isOwnHost(env, new URL(url))) throw refused("Its host is an origin's, or under one of our own domains.");
  try {
    return readDocument(await download(url), url);
  } catch (error) {
    const unreachable = `It could not be fetched within ${FETCH_TIMEOUT_SECONDS} seconds.`;
    throw refused(error instanceof OAuthError ? error.diagnosis.problem : unreachable);
  }
}

async function download(url: string): Promise<Uint8Array> {
  const response = await fetch(url, {
    headers: { Accept: "application/json", "User-Agent": "samlgate" },
    redirect: "manual",
    signal: AbortSignal.timeout(FETCH_TIMEOUT_SECONDS * SECOND),
  });
  const body = response.status === 200 ? await readBody(response, MAX_METADATA_BYTES) : null;
  if (body) return body;
  await response.body?.cancel().catch(() => {});
  const tooLarge = `It has more than ${MAX_METADATA_BYTES} bytes.`;
  throw unusable(response.status === 200 ? tooLarge : `Its URL answered with HTTP ${response.status}.`);
}
