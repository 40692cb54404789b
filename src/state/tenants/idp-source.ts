/** Turns the `idp` setting, in any of its three forms, into an IdP that we can use. */

import type { Bytes } from "../../base/bytes.ts";
import { DiagnosedError, messageOf, quote } from "../../base/diagnosis.ts";
import { hasPublicName, isSecureEnough, parseHttpUrl } from "../../base/urls.ts";
import { readBody } from "../../platform/body.ts";
import type { Config } from "../../platform/config.ts";
import { Refusal, refuseField, refuseFields, toRefusal } from "../../platform/refusal.ts";
import { preferred } from "../../policy/idp.ts";
import type { Idp, IdpSettings } from "../../policy/record.ts";
import type { Endpoints } from "../../protocol/saml/bindings.ts";
import { describeIdp, type IdpDescription, MAX_METADATA_BYTES } from "../../protocol/saml/idp-metadata.ts";
import { readCertificates } from "../../protocol/xmlsec/certificates.ts";
import { isOwnHost, type OwnHostsEnv } from "./own-hosts.ts";

const FETCH_TIMEOUT_SECONDS = 10;
const MAX_REDIRECTS = 3;
/** A forged signature is tried against each. */
const MAX_CERTIFICATES = 20;

/** Throws for a URL that must not be fetched. */
type Guard = (url: string) => Promise<void>;

async function resolveIdp(config: Config, given: IdpSettings, guard?: Guard): Promise<Idp> {
  const { metadataXml, metadataUrl = null, entityId } = given;
  if (metadataXml === undefined && metadataUrl === null) {
    return { ...(await describeByHand(config, given)), metadataUrl };
  }

  const source = metadataUrl === null ? "metadataXml" : "metadataUrl";
  const extra = Object.keys(given).find((name) => name !== source && name !== "entityId");
  if (extra) throw refuseField("invalid_request", `idp.${extra}`, `Cannot be given together with idp.${source}.`);
  return inField(`idp.${source}`, async () => {
    const xml = metadataUrl === null ? (metadataXml ?? "") : await fetchMetadata(config, metadataUrl, guard);
    return { ...(await importMetadata(config, xml, entityId)), metadataUrl };
  });
}

async function importMetadata(config: Config, xml: string | Bytes, entityId?: string): Promise<IdpDescription> {
  const idp = await describeIdp(xml, entityId);
  for (const url of [idp.sso, idp.slo, idp.sloResponse].flatMap(preferred)) requireSecure(config, url);
  if (idp.certificates.length > MAX_CERTIFICATES) {
    throw unusable(`It has more than ${MAX_CERTIFICATES} signing certificates.`);
  }
  return idp;
}

async function describeByHand(config: Config, given: IdpSettings): Promise<IdpDescription> {
  const { entityId, ssoUrl, sloUrl, sloResponseUrl = sloUrl, certificates, validUntil } = given;
  if (!entityId || !ssoUrl || !certificates) {
    const missing = Object.entries({ entityId, ssoUrl, certificates }).filter(([, value]) => !value);
    const message = "Is required, unless idp.metadataXml or idp.metadataUrl is given.";
    throw refuseFields(
      "invalid_request",
      missing.map(([name]) => ({ field: `idp.${name}`, message })),
    );
  }
  for (const [name, url] of Object.entries({ ssoUrl, sloUrl, sloResponseUrl })) {
    if (url && !isSecureEnough(new URL(url), config.base)) {
      throw refuseField("invalid_request", `idp.${name}`, "Must be https.");
    }
  }
  const read = await Promise.all(
    certificates.map((text, index) => inField(`idp.certificates[${index}]`, () => readCertificates(text))),
  );
  const distinct = [...new Map(read.flat().map((one) => [one.fingerprint, one])).values()];
  if (distinct.length > MAX_CERTIFICATES) {
    throw refuseField("invalid_request", "idp.certificates", `Must be at most ${MAX_CERTIFICATES} certificates.`);
  }
  const endpoints = (url: string | undefined, binding = "redirect"): Endpoints =>
    binding === "post" ? { redirect: null, post: url ?? null } : { redirect: url ?? null, post: null };
  return {
    entityId,
    sso: endpoints(ssoUrl, given.ssoBinding),
    slo: endpoints(sloUrl, given.sloBinding),
    sloResponse: endpoints(sloResponseUrl, given.sloBinding),
    certificates: distinct,
    wantAuthnRequestsSigned: given.wantAuthnRequestsSigned ?? false,
    validUntil: validUntil ? Date.parse(validUntil) : null,
  };
}

async function fetchMetadata(config: Config, start: string, guard?: Guard): Promise<Bytes> {
  const signal = AbortSignal.timeout(FETCH_TIMEOUT_SECONDS * 1000);
  const headers = { Accept: "application/samlmetadata+xml, application/xml, */*", "User-Agent": "samlgate" };
  try {
    let url = start;
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      requireSecure(config, url);
      await guard?.(url);
      const response = await fetch(url, { headers, signal, redirect: "manual", cache: "no-store" });
      if (response.status === 200) {
        const body = await readBody(response, MAX_METADATA_BYTES);
        if (body) return body;
        throw unusable("It is larger than 5 MiB. Use the metadata of the one IdP in place of an aggregate.");
      }
      await response.body?.cancel();
      const location = response.headers.get("Location");
      if (!location || response.status >= 400) throw unusable(`Its URL answered with HTTP ${response.status}.`);
      url = new URL(location, url).href;
    }
    throw unusable(`Its URL redirects more than ${MAX_REDIRECTS} times.`);
  } catch (error) {
    if (error instanceof Refusal) throw error;
    if (signal.aborted) throw unusable(`Its URL did not answer within ${FETCH_TIMEOUT_SECONDS} seconds.`);
    throw unusable(`Its URL could not be fetched: ${quote(messageOf(error))}.`);
  }
}

function requireSecure(config: Config, text: string): void {
  const url = parseHttpUrl(text);
  if (!url || !isSecureEnough(url, config.base)) throw unusable(`${quote(text)} is not an https URL.`);
}

function unusable(reason: string): Refusal {
  return new Refusal("metadata", { problem: `The metadata cannot be used. ${reason}` });
}

/** Lays a diagnosed error at the door of one field. */
export async function inField<T>(field: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof DiagnosedError ? refuseField(toRefusal(error).code, field, error.message) : error;
  }
}

const FIELD = "idp.metadataUrl";
const OTHER_WAY = "download the metadata and upload or paste it";

/**
 * Only the operator may aim our requests. A metadata URL from a tenant's own administrator, and each redirect from it, must
 * be a public https name that is not one of ours, and nothing of a bad reply is shown to them. The operator's URL can
 * be anywhere, but its server may be a customer's, so that cannot redirect us to another host of ours.
 */
export async function resolveIdpFrom(
  { env, config }: { env: OwnHostsEnv; config: Config },
  given: IdpSettings,
  fromCustomer = false,
): Promise<Idp> {
  if (given.metadataUrl === undefined) return resolveIdp(config, given);
  const start = new URL(given.metadataUrl);
  if (!fromCustomer) return resolveIdp(config, given, (url) => checkRedirect(env, start.hostname, new URL(url)));

  requirePublicName(start);
  // A refusal of ours is told in full. Any other could hold words of the reply.
  let ours: Refusal | undefined;
  const guard = (url: string): Promise<void> =>
    checkCustomersUrl(env, new URL(url)).catch((error) => {
      ours = toRefusal(error);
      throw ours;
    });
  try {
    return { ...(await resolveIdp(config, given, guard)), fromCustomer: true };
  } catch (error) {
    if (ours || !(error instanceof Refusal) || error.fields[0]?.field !== FIELD) throw ours ?? error;
    throw refused(
      `It did not give usable SAML metadata. Check that it opens with no sign-in. To see what is wrong, ${OTHER_WAY}.`,
    );
  }
}

function requirePublicName(url: URL): void {
  if (hasPublicName(url)) return;
  throw refused(`Must be an https URL of your IdP, under a public host name. If it has none, ${OTHER_WAY}.`);
}

async function checkCustomersUrl(env: OwnHostsEnv, url: URL): Promise<void> {
  requirePublicName(url);
  if (await isOwnHost(env, url)) {
    throw refused(
      `It leads to a domain that this service or one of its apps also uses, and only the operator can give such a URL. Use your IdP's address under another domain, such as its vendor's, or ${OTHER_WAY}.`,
    );
  }
}

async function checkRedirect(env: OwnHostsEnv, chosenHost: string, url: URL): Promise<void> {
  if (url.hostname === chosenHost || !(await isOwnHost(env, url))) return;
  throw new Refusal("metadata", {
    problem: `It redirects to ${quote(url.hostname)}, which is an origin or under one of our own domains. If that is the IdP, give the URL that it redirects to.`,
  });
}

function refused(message: string): Refusal {
  return refuseField("metadata", FIELD, message);
}
