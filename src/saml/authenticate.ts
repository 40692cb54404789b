/** From a Response that anyone may have written to an assertion that the IdP signed. */
import { child, childElements, type Element, isNamed, namespacesInScope } from "../xml/tree.ts";
import { decryptElement, type Envelope, readEnvelope } from "../xmlsec/decrypt.ts";
import type { PrivateKey } from "../xmlsec/private-key.ts";
import type { Certificate, Trust } from "../xmlsec/trust.ts";
import { isSigned, type Verified, verifyEnveloped } from "../xmlsec/verify.ts";
import { SamlError, toSamlError } from "./errors.ts";
import { requireUniqueIds } from "./message.ts";
import { SAML } from "./names.ts";

/** The names and URIs that a signature must spell out are alone longer than this. */
const MIN_SIGNED_ASSERTION_BYTES = 512;

export interface Keys {
  trust: Trust;
  decryptionKeys: readonly PrivateKey[];
}

/** Every element here is from a `Verified` parse, or was decrypted from one. None is from the posted tree. */
class Authenticated {
  /** Null when only the assertion is signed. Nothing in the Response then counts. */
  readonly response: Element | null;
  readonly assertion: Element;
  readonly signers: Certificate[];
  /** The namespaces of the assertion as it was posted. Only an EncryptedID, whose ciphertext is signed, needs them. */
  readonly #postedScope: ReadonlyMap<string, string>;

  constructor(response: Verified | null, own: Verified | null, assertion: Element, posted: Element) {
    this.response = response?.element ?? null;
    this.assertion = assertion;
    this.signers = [response, own].flatMap((verified) => verified?.signer ?? []);
    const subject = child(posted, SAML, "Subject");
    this.#postedScope = namespacesInScope(child(subject, SAML, "EncryptedID") ?? posted);
  }

  /** The Subject's NameID, decrypted if need be. */
  nameId(keys: Keys): Promise<Element | null> {
    return nameIdIn(child(this.assertion, SAML, "Subject"), keys, this.#postedScope);
  }
}

export type { Authenticated };

/** The Response's one Assertion or EncryptedAssertion. */
export function soleAssertion(response: Element): Element {
  const found = childElements(response).filter(
    (element) => isNamed(element, SAML, "Assertion") || isEncrypted(element),
  );
  if (found[0] && found.length === 1) return found[0];
  throw new SamlError("assertion_count", {
    problem: "The Response must hold exactly one assertion.",
    expected: "1",
    received: String(found.length),
    fix: "Set the IdP to send one assertion, with all the attributes in it.",
  });
}

export function isEncrypted(assertion: Element): boolean {
  return isNamed(assertion, SAML, "EncryptedAssertion");
}

export async function authenticate(untrusted: Element, keys: Keys): Promise<Authenticated> {
  const posted = soleAssertion(untrusted);
  const response = isSigned(untrusted) ? await verifyEnveloped(untrusted, keys.trust) : null;
  if (!isEncrypted(posted)) {
    // In the posted tree: the Response's canonical form may lack namespaces that the inner signature covers.
    const own = await verifyIfSigned(posted, keys);
    if (response) return new Authenticated(response, own, soleAssertion(response.element), posted);
    return coveredByOwnSignature(own, posted);
  }

  const encrypted = response ? soleAssertion(response.element) : posted;
  const envelope = readEnvelope(encrypted);
  const scope = lendScope(namespacesInScope(posted), encrypted);
  const decrypted = await hideCause(() => {
    if (!response) requireRoomForSignature(envelope);
    return decryptElement(envelope, keys.decryptionKeys, scope);
  });
  const finish = async (): Promise<Authenticated> => {
    requireDecrypted(decrypted, "Assertion");
    const own = await verifyIfSigned(decrypted, keys);
    const authenticated = response
      ? new Authenticated(response, own, own?.element ?? decrypted, decrypted)
      : coveredByOwnSignature(own, decrypted);
    // Last, because the sender chooses how long this takes, and could time whether it was reached.
    requireUniqueIds(untrusted, decrypted);
    return authenticated;
  };
  // Until some signature has verified, the ciphertext may be the sender's own edit of someone else's. Telling them
  // how far it got would let them decrypt it (Jager and Somorovsky, "How to break XML encryption", 2011).
  return response ? finish() : hideCause(finish);
}

/** Attacks on CBC post a block or two, whose plaintext they can steer into XML that takes longer to refuse. */
function requireRoomForSignature({ ciphertext }: Envelope): void {
  if (ciphertext.length >= MIN_SIGNED_ASSERTION_BYTES) return;
  throw new SamlError("unsigned", {
    problem: "The Response is not signed, and its ciphertext is too short to hold a signed assertion.",
    fix: "Turn on signing of the assertion or the response at the IdP.",
  });
}

async function verifyIfSigned(assertion: Element, keys: Keys): Promise<Verified | null> {
  return isSigned(assertion) ? verifyEnveloped(assertion, keys.trust) : null;
}

function coveredByOwnSignature(own: Verified | null, posted: Element): Authenticated {
  if (own) return new Authenticated(null, own, own.element, posted);
  throw new SamlError("unsigned", {
    problem: "Nothing in the response is signed.",
    expected: "a signature on the Response, the Assertion or both",
    received: "none",
    fix: "Turn on signing of the assertion or the response at the IdP.",
  });
}

/** The NameID in a signed parent, decrypted if need be. */
export async function nameIdIn(
  signedParent: Element | null,
  keys: Keys,
  postedScope: ReadonlyMap<string, string>,
): Promise<Element | null> {
  const plain = child(signedParent, SAML, "NameID");
  const encrypted = child(signedParent, SAML, "EncryptedID");
  if (!encrypted) return plain;
  if (plain) {
    throw new SamlError("malformed", {
      problem: "Two people are named.",
      expected: "NameID or EncryptedID",
      received: "both",
    });
  }
  const envelope = readEnvelope(encrypted);
  return hideCause(async () => {
    const nameId = await decryptElement(envelope, keys.decryptionKeys, lendScope(postedScope, encrypted));
    requireDecrypted(nameId, "NameID");
    return nameId;
  });
}

/** Exclusive c14n drops declarations that only a ciphertext uses. They are lent back, but a signed one always wins. */
function lendScope(postedScope: ReadonlyMap<string, string>, signed: Element): Map<string, string> {
  return new Map([...postedScope, ...namespacesInScope(signed)]);
}

function requireDecrypted(element: Element, localName: string): void {
  if (!isNamed(element, SAML, localName)) {
    throw new SamlError("decryption_failed", { problem: `What was decrypted is not a SAML ${localName}.` });
  }
}

async function hideCause<T>(step: () => Promise<T>): Promise<T> {
  try {
    return await step();
  } catch (error) {
    const diagnosis = {
      problem: "The encrypted content could not be decrypted and verified.",
      expected: "content encrypted for this service provider's certificate, and signed by the IdP",
      received: "content that is not",
      fix: "Check that the IdP encrypts with the certificate in our metadata, and that its signing certificate is configured here.",
    };
    throw new SamlError("decryption_failed", diagnosis, { cause: toSamlError(error) });
  }
}
