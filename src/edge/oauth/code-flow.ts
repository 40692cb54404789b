/**
 * The authorization code flow, as OpenID Connect and MCP both run it: from the authorization request, through the code,
 * to the token endpoint's answer. Each protocol has its own clients, decides who gets a code, and makes its own tokens.
 */
import { randomHex } from "../../base/bytes.ts";
import { sha256Hex } from "../../base/hash.ts";
import { requireSameRedirect, requireVerifier, TOKEN_LIMITS } from "../../protocol/oauth/code-flow.ts";
import {
  OAuthError,
  readParameter,
  readParameters,
  required,
  type Sent,
  stateIn,
  withParameters,
} from "../../protocol/oauth/parameters.ts";
import type { Env } from "../../state/objects/env.ts";
import type { AppContext, RequestContext } from "../http/context.ts";
import { redirect, withCode } from "../http/responses.ts";
import { findLogin, newLogin } from "../signin/attempt.ts";
import { credentialsForm, reportError, uncachedJson } from "./endpoint.ts";

/** What a protocol knows of its clients. Each function throws for what it does not accept. */
export interface AuthorizationServer<Client> {
  issuer: string;
  limits: { client_id: number; redirect_uri: number };
  requireClient(id: string): Client | Promise<Client>;
  /** The URI at which this client may be answered, or a page of our own that refuses it. */
  requireRedirect(client: Client, uri: string | undefined): string | Promise<string | Response>;
}

/** Where an authorization request is answered. `redirectUri` has been checked. */
export interface ReturnAddress {
  issuer: string;
  redirectUri: string;
  state: string | undefined;
}

/**
 * RFC 6749, section 4.1.2.1. Until the client and its redirect URI are known to be good, an error is thrown, and gets our
 * own page like any other refusal. Whatever `answer` throws after that goes back to the client.
 */
export async function answerAuthorization<Client, Answer>(
  context: RequestContext,
  server: AuthorizationServer<Client>,
  query: URLSearchParams,
  answer: (client: Client, to: ReturnAddress) => Answer | Promise<Answer>,
): Promise<Answer | Response> {
  const { issuer, limits } = server;
  const client = await server.requireClient(required(readParameter(query, "client_id", limits.client_id), "client_id"));
  const redirectUri = await server.requireRedirect(client, readParameter(query, "redirect_uri", limits.redirect_uri));
  if (redirectUri instanceof Response) return redirectUri;
  const to = { issuer, redirectUri, state: stateIn(query) };
  try {
    return await answer(client, to);
  } catch (error) {
    return redirectError(context, to, error);
  }
}

export async function redirectError(context: RequestContext, to: ReturnAddress, error: unknown): Promise<Response> {
  const { code, answer } = await reportError(context, error);
  return withCode(redirectTo(to, answer), code);
}

/** RFC 6749, section 4.1.2, with the `iss` of RFC 9207. */
function redirectTo({ issuer, redirectUri, state }: ReturnAddress, answer: Record<string, string>): Response {
  return redirect(withParameters(redirectUri, { ...answer, state, iss: issuer }));
}

/** Who alone may redeem a code: the protocol, the tenant's instance, the client, and whatever else tells them apart. */
export type Holder = readonly string[];

/** What every code holds. A protocol adds what it needs to make its tokens, which must survive JSON. */
export interface CodeContents {
  redirectUri: string;
  challenge: string | undefined;
}

/** A code is kept by a Login object of its own, and is `LOGIN_ID.SECRET`. */
export async function sendCode<Contents extends CodeContents>(
  env: Env,
  holder: Holder,
  to: ReturnAddress,
  contents: Omit<Contents, "redirectUri">,
): Promise<Response> {
  const { id, login } = newLogin(env);
  const secret = randomHex(32);
  await login.keepCode(proofOf(holder, secret), JSON.stringify({ ...contents, redirectUri: to.redirectUri }));
  return redirectTo(to, { code: `${id}.${secret}` });
}

/** `limits` names the parameters that a protocol adds. */
export async function readTokenRequest<Name extends string>(
  context: AppContext,
  limits: Record<Name, number>,
): Promise<Sent<typeof TOKEN_LIMITS & Record<Name, number>>> {
  return readParameters<Name | keyof typeof TOKEN_LIMITS>(await credentialsForm(context), {
    ...TOKEN_LIMITS,
    ...limits,
  });
}

interface Redemption<Contents> {
  holder: Holder;
  /** A public client has shown no secret, and always uses PKCE. */
  isPublic: boolean;
  /** Called once the code is known to be this holder's, before any other check. */
  onFound?(): void;
  /** Ends whatever the code gave the first time. */
  revoke(contents: Contents): Promise<void>;
}

/**
 * RFC 6749, section 4.1.3. It uses the code up, whatever the later checks find. For anyone but its holder the code is
 * unknown, and stays as it was.
 */
export async function redeemCode<Contents extends CodeContents>(
  env: Env,
  sent: Sent<typeof TOKEN_LIMITS>,
  { holder, isPublic, onFound, revoke }: Redemption<Contents>,
): Promise<Contents> {
  const [, id = null, secret = ""] = /^([0-9a-f]{64})\.([0-9a-f]{64})$/.exec(required(sent.code, "code")) ?? [];
  // With PKCE, OAuth 2.1 lets a client leave it out.
  const redirectUri = isPublic ? sent.redirect_uri : required(sent.redirect_uri, "redirect_uri");
  // This call is never retried, as the first may have used the code up.
  const redeemed = await findLogin(env, id)?.redeemCode(proofOf(holder, secret));
  if (!redeemed) throw unknownCode();
  onFound?.();
  const contents: Contents = JSON.parse(redeemed.grant);
  if (redeemed.isReplay) {
    // Whoever has only seen a code go by must not be able to end its tokens, so a public client's verifier comes first.
    if (isPublic) await requireVerifier(contents.challenge, sent.code_verifier);
    await revoke(contents);
    throw replayedCode();
  }
  if (redirectUri !== undefined) requireSameRedirect(contents.redirectUri, redirectUri);
  await requireVerifier(contents.challenge, sent.code_verifier);
  return contents;
}

/** RFC 6749, section 5.1. `more` has the fields that a protocol adds. */
export function tokenResponse(
  tokens: { accessToken: string; expiresInSeconds: number; refreshToken: string },
  more: Record<string, string> = {},
): Response {
  return uncachedJson({
    access_token: tokens.accessToken,
    token_type: "Bearer",
    expires_in: tokens.expiresInSeconds,
    refresh_token: tokens.refreshToken,
    ...more,
  });
}

function unknownCode(): OAuthError {
  return new OAuthError("invalid_grant", {
    problem: "The code is unknown, is over a minute old, or was issued to another client.",
    fix: "Sign in again. Check that the client's ID and its issuer are the same in both of its requests.",
  });
}

function replayedCode(): OAuthError {
  return new OAuthError("invalid_grant", {
    problem: "The code has already been used.",
    fix: "Sign in again. Reloading the client's callback page causes this. Otherwise, suspect that the code was stolen.",
  });
}

function proofOf(holder: Holder, secret: string): string {
  return sha256Hex(JSON.stringify([...holder, secret]));
}
