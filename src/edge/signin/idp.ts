/**
 * A tenant's dealings with its IdP: what we hold its messages to, how we send ours, how its posted form is read, and
 * what we do when it signs with a key that we do not know.
 */
import { randomHex, utf8 } from "../../base/bytes.ts";
import { quote } from "../../base/diagnosis.ts";
import { SECOND } from "../../base/time.ts";
import { readBody } from "../../platform/body.ts";
import { expiringCache } from "../../platform/cache.ts";
import type { Config } from "../../platform/config.ts";
import { logRetry } from "../../platform/log.ts";
import { Refusal } from "../../platform/refusal.ts";
import { isSameIdp } from "../../policy/diff.ts";
import { entityIdOf, urlsOf } from "../../policy/names.ts";
import { type Idp, signsRequests, type TenantRecord } from "../../policy/record.ts";
import type { Delivery, Endpoints } from "../../protocol/saml/bindings.ts";
import type { NameId } from "../../protocol/saml/claims.ts";
import { mayBeUnknownSigner } from "../../protocol/saml/errors.ts";
import type { Policy } from "../../protocol/saml/examine.ts";
import type { LogoutPolicy } from "../../protocol/saml/logout.ts";
import { authnRequest, type Header, type Outgoing, writeSpMetadata } from "../../protocol/saml/outgoing.ts";
import { tenantObject } from "../../state/objects/env.ts";
import { keysOf } from "../../state/tenants/keys.ts";
import type { AppContext } from "../http/context.ts";
import { postToIdpPage } from "../http/pages/notices.tsx";
import { content, redirect } from "../http/responses.ts";

/** It brings xmldom with it, which an isolate that only proxies should not have to evaluate. */
const bindings = () => import("../../protocol/saml/bindings.ts");

export function idpOf({ idp, key }: TenantRecord): Idp {
  if (idp) return idp;
  throw new Refusal("no_idp", { problem: `${key} has no IdP.`, fix: "Give it, or its enterprise, an idp." });
}

export async function policyOf(config: Config, idpTenant: TenantRecord): Promise<Policy & LogoutPolicy> {
  const { entityId, acsUrl, sloUrl } = urlsOf(config, idpTenant);
  const { clockSkewSeconds, requireEncryption, authnContext } = idpTenant.settings;
  const keys = keysOf(config, idpTenant);
  const expectations = { entityId, acsUrl, sloUrl, idpEntityId: idpOf(idpTenant).entityId, clockSkewSeconds };
  return { ...expectations, authnContext, requireEncryption, trust: keys.trust, decryptionKeys: await keys.samlKeys() };
}

export function metadataResponse(config: Config, idpTenant: TenantRecord): Response {
  const certificates = idpTenant.samlKeys.map(({ certificate }) => certificate);
  const wishes = { signsRequests: signsRequests(idpTenant), nameIdFormat: idpTenant.settings.nameId?.format };
  const xml = writeSpMetadata({ ...urlsOf(config, idpTenant), ...wishes, certificates });
  return content(xml, "application/samlmetadata+xml; charset=utf-8");
}

/** What a link to `T/sso`, or a rule, can ask of the IdP. */
export interface Asked {
  force?: boolean;
  loginHint?: string;
  /** The ways of signing in to ask for, in place of the tenant's own. */
  contexts?: string[];
}

export async function sendAuthnRequest(
  config: Config,
  idpTenant: TenantRecord,
  { id, relayState, force = false, loginHint, contexts }: Asked & { id: string; relayState: string },
): Promise<Response> {
  const { entityId, acsUrl } = urlsOf(config, idpTenant);
  const { nameId, authnContext } = idpTenant.settings;
  const requested = {
    nameIdFormat: nameId?.format,
    authnContextClassRefs: contexts ?? (authnContext?.request ? authnContext.accept : null),
  };
  const request = authnRequest({ id, issuer: entityId, now: Date.now() }, acsUrl, force, requested);
  const signer = signsRequests(idpTenant) ? await keysOf(config, idpTenant).samlSigner() : null;
  const { deliver } = await bindings();
  const hint: Record<string, string> = loginHint ? { login_hint: loginHint } : {};
  // An IdP is never saved without an SSO URL.
  return send((await deliver(request, idpOf(idpTenant).sso, relayState, signer, hint)) as Delivery);
}

export function logoutHeader({ config, app }: AppContext): Header {
  return { id: `_${randomHex(20)}`, issuer: entityIdOf(config, app.idpTenant), now: Date.now() };
}

/** Null when the IdP has no such endpoint. Logout messages are always signed (SAML profiles 4.4.4). */
export async function sendLogoutMessage(
  { config, app }: AppContext,
  message: Outgoing,
  to: Endpoints,
  relayState: string | null,
): Promise<Response | null> {
  const { deliver } = await bindings();
  const delivery = await deliver(message, to, relayState, await keysOf(config, app.idpTenant).samlSigner());
  return delivery && send(delivery);
}

function send({ url, fields }: Delivery): Response {
  return fields ? postToIdpPage(url, fields) : redirect(url, 302);
}

/** A posted form, refused unread when it is longer than the largest message could make it. */
export async function readForm(request: Request, maxBytes: number): Promise<URLSearchParams> {
  const body = await readBody(request, maxBytes);
  if (body) return new URLSearchParams(new TextDecoder().decode(body));
  throw new Refusal("too_large", {
    problem: "The posted form is too large.",
    expected: `at most ${maxBytes.toLocaleString("en")} bytes`,
    received: "more",
    fix: "Have the IdP send less, for example only the groups that are assigned to this application.",
  });
}

export function samlResponseIn(form: URLSearchParams): string {
  const [samlResponse, ...others] = form.getAll("SAMLResponse");
  if (samlResponse !== undefined && others.length === 0) return samlResponse;
  throw new Refusal("malformed", {
    problem: "The form does not hold one response.",
    expected: "one form-encoded field named SAMLResponse",
    received: samlResponse === undefined ? "none" : "several",
    fix: "Set the IdP to send SAML 2.0 responses with the HTTP-POST binding.",
  });
}

/**
 * As JSON writes it, for it must fit in the origin's token and in a header. SAML allows a persistent one 256
 * characters.
 */
export const MAX_NAME_ID_BYTES = 1024;

export function requireUsableNameId({ value }: NameId): void {
  if (utf8(JSON.stringify(value).slice(1, -1)).length <= MAX_NAME_ID_BYTES) return;
  throw new Refusal("name_id", {
    problem: "The NameID is too long.",
    expected: `at most ${MAX_NAME_ID_BYTES} bytes`,
    received: quote(value),
    fix: "At the IdP, map the Name ID to something shorter, such as an object ID.",
  });
}

/** After asking in vain, an isolate leaves the Tenant object alone for this long, so that forgeries cannot flood it. */
const PAUSE = 10 * SECOND;

const askedInVain = expiringCache<true>(1000, PAUSE);

/**
 * An IdP may change its certificate with no overlap. A signature that none of ours verifies therefore prompts a refresh
 * of the tenant's `metadataUrl`. Only that metadata ever adds a key: the one in the message is never trusted.
 *
 * True when the context now has an IdP with other certificates, so that the message is worth reading once more.
 */
export async function learnsNewSigner(context: AppContext, refusal: unknown): Promise<boolean> {
  const { env, app } = context;
  const { key, instance, idp } = app.idpTenant;
  if (!idp?.metadataUrl || !mayBeUnknownSigner(refusal)) return false;
  if (askedInVain.has(instance)) return false;
  const record = await tenantObject(env, key).settings.refreshForUnknownSigner().catch(logRetry);
  if (!record || record.instance !== instance || isSameIdp(record.idp, idp)) {
    askedInVain.set(instance, true);
    return false;
  }
  context.app = { ...app, idpTenant: record };
  return true;
}

let begun = false;

/**
 * Warms this isolate's verifier while the first person whom it sent to an IdP is there, as their response is likely to
 * come back to it. Doing so at start-up would slow the many isolates that only ever proxy.
 */
export function expectResponse({ config, app, waitUntil }: AppContext): void {
  if (begun) return;
  begun = true;
  const run = async (): Promise<void> => {
    // The redirect leaves first.
    await scheduler.wait(1);
    const { warmUp } = await import("../../protocol/saml/examine.ts");
    await warmUp(await policyOf(config, app.idpTenant));
  };
  // Whatever fails here fails again at the ACS, which reports it.
  waitUntil(run().catch(() => {}));
}
