/** From a Response that anyone may have written to an assertion that the IdP signed. */

import { adopt, type CanonicalElement } from "../xml/read-canonical.ts";
import { childElements, type Element, isNamed, type XmlElement } from "../xml/tree.ts";
import { decryptElement, type Envelope, readEnvelope } from "../xmlsec/decrypt.ts";
import type { Certificate, PrivateKey, Trust } from "../xmlsec/keys.ts";
import { isSigned, type Verified, verifyEnveloped } from "../xmlsec/verify.ts";
import { decryptParts, lendScope, requireDecrypted } from "./encrypted-parts.ts";
import { hideCause, SamlError } from "./errors.ts";
import { requireUniqueIds } from "./message.ts";
import { SAML } from "./values.ts";

/** The names and URIs that a signature must spell out are alone longer than this. */
const MIN_SIGNED_ASSERTION_BYTES = 512;

export interface Keys {
  trust: Trust;
  decryptionKeys: readonly PrivateKey[];
}

/** Every element here was read from digested text, or was decrypted from such text. None is from the posted tree. */
class Authenticated {
  /** Null when only the assertion is signed. Nothing in the Response then counts. */
  readonly response: CanonicalElement | null;
  readonly assertion: CanonicalElement;
  readonly signers: Certificate[];
  /** Only an encrypted part needs it, for the namespaces around its ciphertext. */
  readonly #posted: Element;

  constructor(response: Verified | null, own: Verified | null, assertion: CanonicalElement, posted: Element) {
    this.response = response?.element ?? null;
    this.assertion = assertion;
    this.signers = [response, own].flatMap((verified) => verified?.signer ?? []);
    this.#posted = posted;
  }

  /** Replaces what is encrypted inside the assertion with its plaintext. */
  decryptParts({ decryptionKeys }: Keys): Promise<void> {
    return decryptParts(this.assertion, this.#posted, decryptionKeys);
  }
}

export type { Authenticated };

/** The Response's one Assertion or EncryptedAssertion. */
export function soleAssertion<E extends XmlElement>(response: E): E {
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

export function isEncrypted(assertion: XmlElement): boolean {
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
  const scope = lendScope(posted, encrypted);
  const decrypted = await hideCause(() => {
    if (!response) requireRoomForSignature(envelope);
    return decryptElement(envelope, keys.decryptionKeys, scope);
  });
  const finish = async (): Promise<Authenticated> => {
    requireDecrypted(decrypted, "Assertion");
    const own = await verifyIfSigned(decrypted, keys);
    // An assertion with no signature of its own is vouched for by the Response's, which covers its ciphertext.
    const authenticated = response
      ? new Authenticated(response, own, own?.element ?? adopt(decrypted), decrypted)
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
