/**
 * `id_token_hint`. An ID token can fill most of a URL, and the request that brings it may go on through a redirect, our own
 * form or a sign-in. So it is first exchanged for a short sealed text that says the same, and is taken in its place.
 */

import { issuerOf } from "../../../policy/names.ts";
import { ID_TOKEN_HINT_LENGTH } from "../../../protocol/oauth/oidc.ts";
import { OAuthError } from "../../../protocol/oauth/parameters.ts";
import { type IdTokenHint, readIdTokenHint } from "../../../state/clients/signing.ts";
import type { AppContext } from "../../http/context.ts";
import { formOf, MAX_FORM_BYTES } from "../endpoint.ts";

const HINT = "id_token_hint";

/** The request's URL, with the short form of its hint. */
export async function urlWithShortHint(context: AppContext): Promise<URL> {
  const url = new URL(context.url);
  await shorten(context, url.searchParams);
  return url;
}

/** The request's form, with the short form of its hint. */
export async function formWithShortHint(context: AppContext): Promise<URLSearchParams> {
  const form = await formOf(context.request, MAX_FORM_BYTES + ID_TOKEN_HINT_LENGTH);
  await shorten(context, form);
  return form;
}

/** It must stand for an ID token of ours, and if the request names its client, for one that this client got. */
export async function readHint(context: AppContext, short: string, clientId?: string): Promise<IdTokenHint> {
  const text = await context.config.cookies.open(short, sealedFor(context));
  const hint: IdTokenHint | null = text === null ? null : JSON.parse(text);
  if (hint && hint.aud === (clientId ?? hint.aud)) return hint;
  throw new OAuthError("invalid_request", {
    problem: `${HINT} ${hint ? "was issued to another client" : "is not an ID token that a key of this tenant's has signed"}.`,
    fix: "Have the client send the ID token that it got from this issuer, or none.",
  });
}

/** Anything but one ID token of ours stays as it is, for the endpoint to refuse. */
async function shorten(context: AppContext, parameters: URLSearchParams): Promise<void> {
  const { config, app } = context;
  const [jwt, ...more] = parameters.getAll(HINT);
  if (!jwt || more.length > 0 || jwt.length > ID_TOKEN_HINT_LENGTH) return;
  const hint = await readIdTokenHint(config, app.tenant, jwt);
  if (!hint) return;
  const { aud, sub, sid } = hint;
  parameters.set(HINT, await config.cookies.seal(JSON.stringify({ aud, sub, sid }), sealedFor(context)));
}

function sealedFor({ config, app }: AppContext): string {
  return `oidc hint ${app.tenant.instance} ${issuerOf(config, app.tenant)}`;
}
