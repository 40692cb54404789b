/**
 * Every code that can stand in X-Samlgate-Error, with what the refused person is told. docs/errors.md has the fixes.
 */
import type { OAuthErrorCode } from "../protocol/oauth/parameters.ts";
import type { SamlErrorCode } from "../protocol/saml/errors.ts";

interface Meaning {
  status: number;
  /** For the person. It never varies with the request, so it can neither leak a secret nor carry a stranger's words. */
  cause: string;
}

const SAML_CODES = {
  too_large: { status: 413, cause: "What was sent is larger than this service accepts." },
  malformed: { status: 400, cause: "The message from your identity provider could not be read." },
  idp_error: { status: 403, cause: "Your identity provider did not sign you in. You may not be assigned to this app." },
  assertion_count: { status: 400, cause: "Your identity provider's answer did not hold exactly one sign-in." },
  encryption_required: { status: 403, cause: "Your identity provider's answer was not encrypted, and it must be." },
  unsigned: { status: 403, cause: "Your identity provider's answer was not signed." },
  bad_signature: { status: 403, cause: "The signature on your identity provider's answer could not be verified." },
  unsupported_algorithm: { status: 403, cause: "Your identity provider signed in a way that is not supported." },
  legacy_algorithm: { status: 403, cause: "Your identity provider signed in a way that is no longer safe." },
  decryption_failed: { status: 403, cause: "Your identity provider's answer could not be decrypted and verified." },
  issuer: { status: 403, cause: "The answer came from another identity provider than the one set up here." },
  destination: { status: 403, cause: "Your identity provider addressed its answer to another place." },
  audience: { status: 403, cause: "Your identity provider's answer was meant for another app." },
  name_id: { status: 403, cause: "Your identity provider did not give a usable name for you." },
  recipient: { status: 403, cause: "Your identity provider's answer was meant for another address." },
  not_yet_valid: { status: 403, cause: "Your identity provider's answer is dated in the future." },
  expired: { status: 403, cause: "Your identity provider's answer has expired." },
  unknown_condition: { status: 403, cause: "Your identity provider set a condition that this service cannot check." },
  session_expired: { status: 403, cause: "Your session at your identity provider has already ended." },
  unknown_request: { status: 403, cause: "This sign-in has expired, was already finished, or did not begin here." },
  authn_context: {
    status: 403,
    cause: "This app needs another way of signing in at your identity provider, such as a second factor.",
  },
  metadata: { status: 400, cause: "The identity provider's metadata cannot be used." },
  certificate: { status: 400, cause: "The certificate cannot be used." },
} satisfies Record<SamlErrorCode, Meaning>;

const OAUTH_CODES = {
  invalid_client: { status: 401, cause: "The app that sent you here is not known, or could not prove who it is." },
  invalid_redirect_uri: {
    status: 400,
    cause: "The app that sent you here asked for you to be returned to an address that is not allowed.",
  },
  invalid_client_metadata: { status: 400, cause: "The app's description of itself cannot be used." },
  invalid_grant: { status: 400, cause: "The app's permission has expired, was already used, or is not its own." },
  invalid_scope: { status: 400, cause: "The app asked for a kind of access that is not offered." },
  invalid_target: { status: 400, cause: "The app asked for access to something that is not here." },
  invalid_token: { status: 401, cause: "The app's access token is not good." },
  unsupported_grant_type: { status: 400, cause: "The app asked for a token in a way that is not supported." },
  unsupported_response_type: { status: 400, cause: "The app asked for a kind of answer that is not supported." },
  request_not_supported: { status: 400, cause: "The app sent its request in a form that is not supported." },
  request_uri_not_supported: { status: 400, cause: "The app sent its request by reference, which is not supported." },
  registration_not_supported: { status: 400, cause: "The app tried to register itself, which is not supported." },
  login_required: { status: 403, cause: "You need to sign in before the app can know who you are." },
  access_denied: { status: 403, cause: "The app was not given access to your account." },
} satisfies Record<Exclude<OAuthErrorCode, "invalid_request">, Meaning>;

export const CODES = {
  ...SAML_CODES,
  ...OAUTH_CODES,
  replay: { status: 403, cause: "This answer from your identity provider has already been used." },
  unsolicited: { status: 403, cause: "A sign-in has to begin here, not at your identity provider." },
  browser_mismatch: {
    status: 403,
    cause: "This sign-in began in another browser, or your browser is blocking this site's cookies.",
  },
  no_idp: { status: 404, cause: "No identity provider is set up for this address." },
  username_invalid: { status: 403, cause: "No valid username can be made from your account's name." },
  username_taken: { status: 403, cause: "The username made from your account's name belongs to someone else." },
  suspended: { status: 403, cause: "Your account is suspended." },
  deprovisioned: { status: 403, cause: "Your identity provider has deactivated or removed your account." },
  not_provisioned: { status: 403, cause: "Your identity provider has not set up an account for you here yet." },
  ids_changing: { status: 403, cause: "Your identity provider now identifies you in another way than before." },
  unauthenticated: { status: 401, cause: "You need to sign in." },
  step_up_required: { status: 401, cause: "This page needs a more recent sign-in, or a stronger one." },
  forbidden: { status: 403, cause: "Your account does not have access to this app." },
  cross_origin: { status: 403, cause: "This request came from another site's page." },
  bad_path: { status: 400, cause: "This address could lead outside the app that it names." },
  not_found: { status: 404, cause: "There is nothing at this address." },
  method_not_allowed: { status: 405, cause: "This address does not take that kind of request." },
  rate_limited: { status: 429, cause: "There have been too many attempts from your network. Wait a minute." },
  origin_unreachable: { status: 502, cause: "It may be restarting, or down. Try again in a moment." },
  origin_cached: { status: 502, cause: "The app's answer came from a shared cache, and may be someone else's." },
  header_incomplete: { status: 403, cause: "This app cannot be told all that it needs to know of your account." },
  loop: { status: 508, cause: "The app's address leads back to this gateway." },
  invalid_request: { status: 400, cause: "The request is not valid." },
  conflict: { status: 409, cause: "The request conflicts with what is already set up." },
  stale: { status: 412, cause: "The tenant has changed since it was read." },
  misconfigured: { status: 503, cause: "This gateway is not set up correctly, so it lets nobody through." },
  unavailable: { status: 503, cause: "We cannot check who you are right now. Try again in a moment." },
} satisfies Record<string, Meaning>;

export type Code = keyof typeof CODES;
