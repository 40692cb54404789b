/** How a confidential client says who it is (RFC 6749, section 2.3.1). */
import { fromBase64 } from "../../base/bytes.ts";
import { OAuthError } from "./errors.ts";

export const CREDENTIAL_LIMITS = { client_id: 200, client_secret: 200 };
const MAX_AUTHORIZATION_LENGTH = 2048;

export interface ClientCredentials {
  id: string;
  secret: string;
}

/** From Basic or from the body. Section 2.3 forbids a client to use both. */
export function readClientCredentials(
  authorization: string | null,
  { client_id: id, client_secret: secret }: { client_id?: string; client_secret?: string },
): ClientCredentials {
  if (authorization === null) {
    if (id && secret) return { id, secret };
    throw unauthenticated("The client sent no ID and secret.");
  }
  const basic = readBasic(authorization);
  if (secret === undefined && (id ?? basic.id) === basic.id) return basic;
  throw new OAuthError("invalid_request", {
    problem: "The client authenticated in the Authorization header, and also sent a secret or another ID in the body.",
    fix: "Have it use client_secret_basic or client_secret_post, and not both.",
  });
}

/** Each half is form-encoded before the two are joined. */
function readBasic(authorization: string): ClientCredentials {
  const encoded = authorization.length <= MAX_AUTHORIZATION_LENGTH && /^Basic +(\S+)$/i.exec(authorization)?.[1];
  const pair = new TextDecoder().decode((encoded && fromBase64(encoded)) || new Uint8Array());
  const [id, secret] = (/^([^:]+):(.+)$/s.exec(pair) ?? []).slice(1).map(formDecode);
  if (id && secret) return { id, secret };
  throw unauthenticated("The Authorization header is not Basic with an ID and a secret.");
}

function formDecode(text: string): string | null {
  try {
    return decodeURIComponent(text.replaceAll("+", " "));
  } catch {
    return null;
  }
}

function unauthenticated(problem: string): OAuthError {
  return new OAuthError("invalid_client", {
    problem,
    fix: "Give the app its client ID and secret. A client with no secret is not supported.",
  });
}
