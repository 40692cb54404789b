/**
 * What a public client says of itself, in a registration (RFC 7591, section 2) or in a metadata document. It has no
 * secret, and so is trusted only for where it receives a code.
 */

import { fromBase64 } from "../../base/bytes.ts";
import { clip } from "../../base/diagnosis.ts";
import { isLoopbackRedirect, withoutLoopbackPort } from "../../base/urls.ts";
import { OAuthError } from "./parameters.ts";

export const MAX_METADATA_BYTES = 16 * 1024;
export const MAX_REDIRECT_LENGTH = 512;
const MAX_DOCUMENT_URL_LENGTH = 512;
const MAX_NAME_LENGTH = 80;
const MAX_REDIRECTS = 20;
const UNNAMED = "Unnamed client";

/** All that we keep of it. Nobody has verified the name. */
export interface ClientMetadata {
  name: string;
  redirectUris: string[];
}

/**
 * RFC 7591, section 3.2.1, lets a server replace what it does not support. So whichever grant types and whichever way
 * of authenticating a client asks for, it is told that it is a public client of the code flow.
 */
export function readRegistration(json: Uint8Array): ClientMetadata {
  return metadataOf(parseObject(json));
}

/** draft-ietf-oauth-client-id-metadata-document, section 3. A parser must leave it as it is, so it has no dot segment. */
export function isDocumentUrl(clientId: string): boolean {
  const url = clientId.length <= MAX_DOCUMENT_URL_LENGTH && !clientId.includes("#") && URL.parse(clientId);
  if (!url || url.href !== clientId) return false;
  return url.protocol === "https:" && url.pathname !== "/" && !url.username && !url.password;
}

/** The same draft, section 4.1. Nothing can be replaced here, so the client must be willing to be a public one. */
export function readDocument(json: Uint8Array, url: string): ClientMetadata {
  const document = parseObject(json);
  if (document.client_id !== url) throw unusable("client_id must be the document's own URL.");
  const methods = [document.token_endpoint_auth_method ?? "none", document.token_endpoint_auth_methods_supported];
  if (!methods.flat().includes("none"))
    throw unusable("token_endpoint_auth_method must be none, or none must be listed.");
  return metadataOf(document);
}

function metadataOf({ client_name: name, redirect_uris: uris }: Record<string, unknown>): ClientMetadata {
  if (typeof (name ?? "") !== "string") throw unusable("client_name must be a string.");
  const listed: unknown[] = Array.isArray(uris) && uris.length <= MAX_REDIRECTS ? uris : [];
  const usable = listed.filter((uri): uri is string => typeof uri === "string" && isUsableRedirect(uri));
  if (usable.length > 0) return { name: plainName(String(name ?? "")), redirectUris: [...new Set(usable)] };
  throw new OAuthError("invalid_redirect_uri", {
    problem: `redirect_uris must list up to ${MAX_REDIRECTS} URIs. One must be https, on loopback or in an app's own scheme, with no fragment and at most ${MAX_REDIRECT_LENGTH} characters.`,
    fix: "Correct the client's redirect URI.",
  });
}

/** One short line with nothing invisible in it, which could otherwise reorder or bury the words around it. */
function plainName(name: string): string {
  const shown = name.replace(/\s/g, " ").replace(/[\p{C}\p{Default_Ignorable_Code_Point}]|(?<=\p{M}{3})\p{M}/gu, "");
  return clip(shown.replace(/ +/g, " ").trim(), MAX_NAME_LENGTH) || UNNAMED;
}

function parseObject(json: Uint8Array): Record<string, unknown> {
  try {
    const value: unknown = JSON.parse(new TextDecoder("utf-8", { fatal: true, ignoreBOM: false }).decode(json));
    if (value && typeof value === "object" && !Array.isArray(value)) return value as Record<string, unknown>;
  } catch {
    // The parser's own message would quote the text.
  }
  throw unusable("The client's metadata must be a JSON object, in UTF-8.");
}

export function unusable(problem: string): OAuthError {
  return new OAuthError("invalid_client_metadata", { problem, fix: "Only the client's maker can correct this." });
}

/** A browser acts on these itself, or would send the code in the clear. Any other scheme belongs to an installed app. */
const UNSAFE_SCHEME = /^(about|blob|data|file|filesystem|ftp|http|intent|javascript|vbscript|view-source|wss?):$/;

/** Whether a code could be sent there at all: RFC 6749, section 3.1.2, and RFC 8252, section 7. */
export function isUsableRedirect(text: string): boolean {
  // Parsers disagree about backslashes and spaces, and a wildcard would only look as if it matched.
  const url = text.length <= MAX_REDIRECT_LENGTH && /^[!-~]+$/.test(text) && !/[#\\*]/.test(text) && URL.parse(text);
  if (!url || url.username || url.password) return false;
  if (url.protocol === "https:") return /^https:\/\/[^/]/i.test(text);
  return isLoopbackRedirect(text) || !UNSAFE_SCHEME.test(url.protocol);
}

/** Character for character, but for a loopback port. */
export function isSameRedirect(registered: string, given: string): boolean {
  return (withoutLoopbackPort(registered) ?? registered) === (withoutLoopbackPort(given) ?? given);
}

/** What a person can judge a redirect by: its host, and its scheme where that hands the code to an installed app. */
export function hostOfRedirect(text: string): string {
  const { protocol, host } = new URL(text);
  return /^https?:$/.test(protocol) ? host : `${protocol}${host && `//${host}`}`;
}

// How a confidential client says who it is (RFC 6749, section 2.3.1).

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
