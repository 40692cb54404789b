/** Reads an IdP's metadata (SAML metadata, sections 2.3 and 2.4). A signature on it is not checked. */
import xpath from "xpath";
import { DiagnosedError, type Diagnosis, messageOf, quote, quoteAll } from "../../base/diagnosis.ts";
import { decodeXml } from "../xml/encoding.ts";
import { parseXml } from "../xml/parse.ts";
import { attribute, child, childElements, children, type Element, isNamed, text } from "../xml/tree.ts";
import { DSIG } from "../xmlsec/algorithms.ts";
import { readCertificates, readRsaKey } from "../xmlsec/certificates.ts";
import type { Certificate } from "../xmlsec/keys.ts";
import type { Endpoints } from "./bindings.ts";
import { SamlError } from "./errors.ts";
import { earliest, METADATA, POST_BINDING, REDIRECT_BINDING, SAMLP, timeAttribute } from "./values.ts";
import { certificateWarnings, validUntilWarnings } from "./warnings.ts";

export const MAX_METADATA_BYTES = 5 * 1024 * 1024;
const MAX_METADATA_NODES = 150_000;
/** It bounds the certificates that are imported, and the nodes that a path can select. */
const MAX_ROLE_NODES = 1000;

/** Whitespace, a comment, a declaration or processing instruction, or a DOCTYPE that declares and fetches nothing. */
const HARMLESS_PROLOG = /[ \t\r\n]+|<!--.*?-->|<\?.*?\?>|<!DOCTYPE\s+(?:[\w.-]+:)?Entit(?:y|ies)Descriptor\s*>/gsy;

/** What we need to know of an IdP. */
export interface IdpDescription {
  entityId: string;
  sso: Endpoints;
  slo: Endpoints;
  /** Where a LogoutResponse goes. The same as `slo` unless the IdP gives a ResponseLocation. */
  sloResponse: Endpoints;
  certificates: Certificate[];
  wantAuthnRequestsSigned: boolean;
  validUntil: number | null;
}

export interface IdpMetadata extends Pick<IdpDescription, "entityId" | "sso" | "slo" | "wantAuthnRequestsSigned"> {
  /** The signing certificates, as PEM. */
  certificates: string[];
  validUntil: Date | null;
  warnings: string[];
}

/** Throws a SamlError with the code `metadata`. `entityId` is needed only among several SAML 2.0 IdPs. */
export async function parseIdpMetadata(
  bytesOrText: string | Uint8Array | ArrayBuffer,
  options: { entityId?: string; now?: Date | number } = {},
): Promise<IdpMetadata> {
  const input = typeof bytesOrText === "string" ? bytesOrText : new Uint8Array(bytesOrText);
  const { entityId, sso, slo, certificates, wantAuthnRequestsSigned, validUntil } = await describeIdp(
    input,
    options.entityId,
  );
  const now = new Date(options.now ?? Date.now()).getTime();
  const warnings = [...certificateWarnings(certificates, now), ...validUntilWarnings(validUntil, now)];
  return {
    entityId,
    sso,
    slo,
    certificates: certificates.map(({ pem }) => pem),
    wantAuthnRequestsSigned,
    validUntil: validUntil === null ? null : new Date(validUntil),
    warnings: warnings.map(({ message }) => message),
  };
}

export async function describeIdp(input: string | Uint8Array, entityId?: string): Promise<IdpDescription> {
  try {
    return await describeRole(chooseRole(parseDocument(input), entityId));
  } catch (error) {
    throw error instanceof DiagnosedError ? unusable(error.diagnosis) : error;
  }
}

function parseDocument(input: string | Uint8Array): Element {
  const fix = "Use the metadata of the one IdP in place of a federation's aggregate.";
  if (input.length > MAX_METADATA_BYTES) {
    throw unusable({ problem: "The metadata is too large.", expected: "at most 5 MiB", received: "more", fix });
  }
  try {
    return parseXml(withoutProlog(decodeXml(input)), MAX_METADATA_NODES);
  } catch (error) {
    throw error instanceof DiagnosedError && error.code === "too_large" ? unusable({ ...error.diagnosis, fix }) : error;
  }
}

/** A message may have none of these, but a file that was served with a style sheet or edited by hand often does. */
function withoutProlog(document: string): string {
  let start = 0;
  for (const [item] of document.matchAll(HARMLESS_PROLOG)) start += item.length;
  // The line ends stay, so that an error names the right line.
  return document.slice(0, start).replace(/[^\n]+/g, "") + document.slice(start);
}

/** This is a walk, because xpath takes quadratic time over the thousands of entities in an aggregate. */
function chooseRole(root: Element, wanted: string | undefined): Element {
  const roles = entitiesIn(root).flatMap(
    (entity) => children(entity, METADATA, "IDPSSODescriptor").find(speaksSaml2) ?? [],
  );
  if (roles.length === 0) {
    throw unusable({
      problem: "The document describes no SAML 2.0 identity provider.",
      expected: "an EntityDescriptor with an IDPSSODescriptor for SAML 2.0",
      received: `${quote(root.localName)} with none`,
      fix: "Use the IdP's metadata (federation metadata XML), not the service provider's and not a sign-in page.",
    });
  }
  const matching = roles.filter((role) => wanted === undefined || entityIdOf(role) === wanted);
  if (matching[0] && matching.length === 1) return matching[0];
  throw unusable({
    problem:
      matching.length === 0 ? "The metadata has no IdP with that entity ID." : "The metadata describes several IdPs.",
    expected: wanted === undefined ? "one IdP" : `${quote(wanted)} once`,
    received: quoteAll(roles.map(entityIdOf)),
    fix: "Give the entityId of the one to use.",
  });
}

function entitiesIn(element: Element): Element[] {
  if (isNamed(element, METADATA, "EntitiesDescriptor")) return childElements(element).flatMap(entitiesIn);
  return isNamed(element, METADATA, "EntityDescriptor") ? [element] : [];
}

function speaksSaml2(role: Element): boolean {
  return (attribute(role, "protocolSupportEnumeration") ?? SAMLP).split(/\s+/).includes(SAMLP);
}

function entityIdOf(role: Element): string | null {
  return attribute(role.parentNode as Element, "entityID");
}

/** Only for a role that has been held to MAX_ROLE_NODES, and only along paths that stay out of its Extensions. */
function select(node: Element, path: string): Element[] {
  return xpath.parse(path).select({ node, namespaces: { md: METADATA, ds: DSIG } });
}

async function describeRole(role: Element): Promise<IdpDescription> {
  const entityId = entityIdOf(role);
  if (!entityId) throw unusable({ problem: "The EntityDescriptor has no entityID." });
  if (nodesInReach(role) > MAX_ROLE_NODES) {
    throw unusable({ problem: `The IDPSSODescriptor has more than ${MAX_ROLE_NODES} nodes outside its Extensions.` });
  }
  const sso = endpoints(role, "SingleSignOnService", "Location");
  if (!sso.redirect && !sso.post) {
    throw unusable({
      problem: "The IdP offers no way to sign in from a browser.",
      expected: "a SingleSignOnService with the HTTP-Redirect or HTTP-POST binding",
      received: quoteAll(select(role, "md:SingleSignOnService").map((service) => attribute(service, "Binding"))),
      fix: "Turn on SP-initiated sign-in at the IdP and export the metadata again, or give entityId, ssoUrl and certificates by hand.",
    });
  }
  return {
    entityId,
    sso,
    slo: endpoints(role, "SingleLogoutService", "Location"),
    sloResponse: endpoints(role, "SingleLogoutService", "ResponseLocation"),
    certificates: await signingCertificates(role),
    wantAuthnRequestsSigned: ["true", "1"].includes(attribute(role, "WantAuthnRequestsSigned") ?? ""),
    validUntil: earliest(select(role, "ancestor-or-self::*").map((element) => timeAttribute(element, "validUntil"))),
  };
}

/** Nothing here reads Extensions, where a university may list hundreds of scopes. */
function nodesInReach(element: Element): number {
  if (isNamed(element, METADATA, "Extensions")) return 0;
  return childElements(element).reduce((count, one) => count + nodesInReach(one), element.childNodes.length);
}

function endpoints(role: Element, service: string, location: "Location" | "ResponseLocation"): Endpoints {
  const offered = select(role, `md:${service}`);
  const first = (binding: string): string | null => {
    // Some IdPs write "HTTP-Post". The exact spelling wins where both are there.
    const endpoint =
      offered.find((one) => attribute(one, "Binding") === binding) ??
      offered.find((one) => attribute(one, "Binding")?.toLowerCase() === binding.toLowerCase()) ??
      null;
    const url = attribute(endpoint, location) || attribute(endpoint, "Location") || null;
    if (url === null || (/^https?:\/\//i.test(url) && URL.canParse(url))) return url;
    throw unusable({
      problem: `A ${service} has no usable ${location}.`,
      expected: "an http or https URL",
      received: quote(url),
    });
  };
  return { redirect: first(REDIRECT_BINDING), post: first(POST_BINDING) };
}

/** A KeyDescriptor with no `use` serves for both signing and encryption. */
async function signingCertificates(role: Element): Promise<Certificate[]> {
  const keyInfos = select(role, "md:KeyDescriptor[not(@use) or normalize-space(@use) = 'signing']/ds:KeyInfo");
  const results = await Promise.allSettled(keyInfos.flatMap(readKeyInfo));
  // One key of a kind that we cannot use must not cost the others.
  const usable = results.flatMap((result) => (result.status === "fulfilled" ? result.value : []));
  if (usable.length > 0) return [...new Map(usable.map((one) => [one.fingerprint, one])).values()];
  const [failure] = results;
  throw unusable({
    problem: "The metadata has no usable signing certificate.",
    fix:
      failure?.status === "rejected"
        ? messageOf(failure.reason)
        : "Give the application a signing certificate at the IdP, and export the metadata again.",
  });
}

/** A KeyValue beside a certificate is the same key again, so it counts only where it stands alone. */
function readKeyInfo(keyInfo: Element): Promise<Certificate[]>[] {
  const certificates = select(keyInfo, "ds:X509Data/ds:X509Certificate");
  if (certificates.length > 0) return certificates.map((element) => readCertificates(text(element)));
  return select(keyInfo, "ds:KeyValue/ds:RSAKeyValue").map(async (key) => {
    const [modulus, exponent] = [child(key, DSIG, "Modulus"), child(key, DSIG, "Exponent")];
    return readRsaKey(modulus ? text(modulus) : "", exponent ? text(exponent) : "");
  });
}

function unusable(diagnosis: Diagnosis): SamlError {
  return new SamlError("metadata", diagnosis);
}
