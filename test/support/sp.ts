/** A service provider, the IdP that it trusts and one that it does not, with a clock that stands still. */
import { expect } from "vitest";
import { createVerifier, SamlError } from "../../src/protocol/saml/index.ts";
import { generateCertificate } from "../../src/protocol/xmlsec/certificates.ts";
import { toPem } from "../../src/protocol/xmlsec/pem.ts";
import { base64, createIdp } from "./idp.ts";

export const NOW = Date.parse("2026-06-01T12:00:00Z");
export const ENTITY_ID = "https://sso.example.com/orgs/acme";
export const ACS_URL = `${ENTITY_ID}/saml/consume`;

export const idp = await createIdp(undefined, new Date(NOW));
/** Claims the same entity ID, with a key of its own. */
export const stranger = await createIdp(undefined, new Date(NOW));

const { pem, pkcs8 } = await generateCertificate("sso.example.com", new Date(NOW));
export const sp = { certificate: pem, pkcs8, key: toPem("PRIVATE KEY", pkcs8) };

export const respond = (options = {}, from = idp) => from.respond(ENTITY_ID, { now: NOW, ...options });

export const verifierWith = (options = {}) =>
  createVerifier({ entityId: ENTITY_ID, acsUrl: ACS_URL, idp: idp.settings, decryptionKeys: [sp.key], ...options });

const usual = await verifierWith();

/** Takes the XML or a promise of it. */
export async function verify(xml, { now = NOW, ...options } = {}) {
  const verifier = Object.keys(options).length === 0 ? usual : await verifierWith(options);
  return verifier.verify(base64(await xml), { now });
}

/** The SamlError that a promise must be rejected with. */
export async function refusal(promise) {
  const outcome = await promise.catch((error) => error);
  expect(outcome).toBeInstanceOf(SamlError);
  return outcome;
}

export const codeOf = async (xml, options) => (await refusal(verify(xml, options))).code;

/** One replacement that must find its target, so that a test cannot pass by changing nothing. */
export const change = (from, to) => (xml) => {
  const changed = xml.replace(from, to);
  if (changed === xml) throw new Error(`Replacing ${from} changed nothing.`);
  return changed;
};

/** The text of the first element with this qualified name. */
export const cut = (xml, name) => new RegExp(`<${name}(?: [^>]*)?(?:/>|(?<!/)>.*?</${name}>)`, "s").exec(xml)[0];
