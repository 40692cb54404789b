/** Enveloped XML signatures. This file is the trust boundary: what comes out of it is what the IdP signed. */
import { fingerprintOf, fromBase64, latin1, toBase64, utf8 } from "../../base/bytes.ts";
import { quote, quoteAll } from "../../base/diagnosis.ts";
import { canonicalize, isSameInVersion11 } from "../xml/c14n.ts";
import { type CanonicalElement, readCanonical } from "../xml/read-canonical.ts";
import { children, type Element, isElement, text } from "../xml/tree.ts";
import { type CanonicalizationMethod, DSIG, UnknownSignerError, unsupported, XmlSecError } from "./algorithms.ts";
import type { Certificate, Trust } from "./keys.ts";
import { base64Part, misshapen, part, readSignedInfo } from "./signed-info.ts";

/** Content whose signature has been checked. Only the type is exported, so only this file can make one. */
class Verified {
  readonly signer: Certificate;
  readonly #digested: string;
  #element: CanonicalElement | undefined;

  constructor(digested: string, signer: Certificate) {
    this.#digested = digested;
    this.signer = signer;
  }

  /** A fresh reading of the very text that was digested. It shares no node with the document that arrived. */
  get element(): CanonicalElement {
    this.#element ??= readCanonical(this.#digested);
    return this.#element;
  }
}

export type { Verified };

export function isSigned(element: Element): boolean {
  return children(element, DSIG, "Signature").length > 0;
}

/**
 * Checks the signature that is a direct child of `untrusted`. No ID is ever looked up: it covers its parent or fails.
 */
export async function verifyEnveloped(untrusted: Element, trust: Trust): Promise<Verified> {
  const signature = part(untrusted, "Signature");

  // This first reading only chooses how to check the signature, and refuses early what could never pass.
  const untrustedInfo = part(signature, "SignedInfo");
  const claimed = readSignedInfo(untrustedInfo);
  trust.refuseLegacyHash(claimed.reference.hash);
  const canonicalInfo = canonicalForm(untrustedInfo, claimed.canonicalization);
  const signer = await trust.signerOf(claimed.method, base64Part(signature, "SignatureValue"), utf8(canonicalInfo));
  if (!signer) throw await explainUnknownSigner(untrusted, signature, trust);

  const { reference } = readSignedInfo(readCanonical(canonicalInfo));
  requireReferenceTo(untrusted, reference.uri);
  const content = canonicalForm(untrusted, reference.canonicalization, signature);
  const digest = new Uint8Array(await crypto.subtle.digest(reference.hash, utf8(content)));
  if (latin1(digest) !== latin1(reference.digest)) {
    throw new XmlSecError("bad_signature", {
      problem: `The ${untrusted.localName} was changed after it was signed.`,
      expected: `the digest ${toBase64(reference.digest)}`,
      received: toBase64(digest),
      fix: "Look for something on the way that reformats or re-encodes the XML. A saved copy must not be pretty-printed.",
    });
  }
  return new Verified(content, signer);
}

function canonicalForm(apex: Element, method: CanonicalizationMethod, omit: Element | null = null): string {
  if (method.version11 && !isSameInVersion11(apex)) {
    throw unsupported(
      "Canonical XML 1.1 only where it gives the same text as 1.0",
      `an attribute such as xml:id or xml:base around the ${apex.localName}`,
    );
  }
  return canonicalize(apex, method, omit);
}

function requireReferenceTo(parent: Element, uri: string | null): void {
  const id = parent.getAttribute("ID");
  const namesParent = uri === "" ? !isElement(parent.parentNode) : Boolean(id) && uri === `#${id}`;
  if (!namesParent) throw misshapen(`a Reference to the signature's parent, ${quote(`#${id ?? ""}`)}`, quote(uri));
}

/** The only use of KeyInfo: to say which certificate the sender claims to have used. */
async function explainUnknownSigner(untrusted: Element, signature: Element, trust: Trust): Promise<XmlSecError> {
  const [offered] = children(signature, DSIG, "KeyInfo")
    .flatMap((keyInfo) => children(keyInfo, DSIG, "X509Data"))
    .flatMap((data) => children(data, DSIG, "X509Certificate"));
  const der = offered && fromBase64(text(offered));
  const claimed = der ? await fingerprintOf(der) : null;
  const configured = trust.certificates.map(({ fingerprint }) => fingerprint);
  const unknown = claimed !== null && !configured.includes(claimed);
  return new UnknownSignerError({
    problem: unknown
      ? `The ${untrusted.localName} says that it is signed with a certificate you have not added.`
      : `The signature on the ${untrusted.localName} does not verify with any configured certificate.`,
    expected: `a signature by the certificate with SHA-256 fingerprint ${quoteAll(configured)}`,
    received: claimed ? `a signature that names ${quote(claimed)}` : "a signature that names no certificate",
    fix:
      unknown || claimed === null
        ? "If the IdP has a new signing certificate, take it from the IdP itself and add it to idp.certificates, or import the metadata again."
        : "The certificate is the right one, so the signature was damaged or reformatted on its way here.",
  });
}
