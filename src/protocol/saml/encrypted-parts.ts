/**
 * Decrypts what is encrypted inside a signed assertion or LogoutRequest (SAML core 2.2.4 and 2.7.3.2). The signature
 * covers each ciphertext and its wrapped key, so the plaintext is the IdP's too.
 */
import { DiagnosedError } from "../../base/diagnosis.ts";
import { MAX_NODES, soleElement } from "../xml/parse.ts";
import { adopt, type CanonicalElement, type CanonicalNode } from "../xml/read-canonical.ts";
import { MAX_DEPTH, overLimit } from "../xml/screen.ts";
import {
  ancestorsOrSelf,
  childElements,
  type Element,
  isElement,
  isNamed,
  namespacesInScope,
  walk,
  type XmlElement,
} from "../xml/tree.ts";
import { DSIG, XENC } from "../xmlsec/algorithms.ts";
import { decryptContent, type Envelope, readEnvelope, unwrapKey } from "../xmlsec/decrypt.ts";
import type { PrivateKey } from "../xmlsec/keys.ts";
import { hideCause, SamlError } from "./errors.ts";
import { requireUniqueIds } from "./message.ts";
import { SAML, SAMLP } from "./values.ts";

/** Each costs up to four RSA operations for each of our keys. */
const MAX_ENCRYPTED_PARTS = 64;

/** What each of SAML's containers must hold. A bare EncryptedData may hold text and any number of elements. */
const CONTENTS = new Map([
  ["EncryptedID", "NameID"],
  ["EncryptedAttribute", "Attribute"],
  ["EncryptedAssertion", "Assertion"],
]);

type Scope = ReadonlyMap<string, string>;

/** Puts each plaintext where its ciphertext stood. `posted` is the same element as it arrived, for its namespaces. */
export async function decryptParts(
  signed: CanonicalElement,
  posted: Element,
  keys: readonly PrivateKey[],
): Promise<void> {
  const found = partsIn(signed);
  if (found.length === 0) return;
  const twins = partsIn(posted);
  const queue = found.map((part, index) => ({ part, scope: lendScope(twins[index] ?? posted, part) }));
  for (const { part, scope } of queue) {
    if (queue.length > MAX_ENCRYPTED_PARTS) throw overLimit("encrypted parts", MAX_ENCRYPTED_PARTS);
    const plaintext = await decryptPart(part, scope, keys);
    if (!plaintext) continue;
    for (const inner of partsIn(plaintext)) queue.push({ part: inner, scope: namespacesInScope(holderOf(inner)) });
    requireWithinLimits(signed, part, plaintext);
    const parent = part.parentNode as CanonicalElement;
    parent.replaceChildren(parent.childNodes.flatMap((node) => (node === part ? plaintext.childNodes : node)));
  }
  // A key that stood beside bare data would otherwise be read as part of a value.
  walk(signed, (element) => element.replaceChildren(element.childNodes.filter((node) => !isEncryptedKey(node))));
  requireUniqueIds(signed);
}

/** Exclusive c14n drops declarations that only a ciphertext uses. They are lent back, but a signed one always wins. */
export function lendScope(posted: Element, signed: XmlElement): Scope {
  return new Map([...namespacesInScope(holderOf(posted)), ...namespacesInScope(holderOf(signed))]);
}

export function requireDecrypted(element: XmlElement, localName: string): void {
  if (!isNamed(element, SAML, localName)) {
    throw new SamlError("decryption_failed", { problem: `What was decrypted is not a SAML ${localName}.` });
  }
}

function partsIn<E extends XmlElement>(parent: E, parts: E[] = []): E[] {
  for (let node = parent.firstChild; node; node = node.nextSibling) {
    if (!isElement<E>(node) || isUnread(node)) continue;
    if (isPart(node)) parts.push(node);
    else partsIn(node, parts);
  }
  return parts;
}

function isPart(element: XmlElement): boolean {
  return isBare(element) || (CONTENTS.has(element.localName ?? "") && element.namespaceURI === SAML);
}

function isBare(element: XmlElement): boolean {
  return isNamed(element, XENC, "EncryptedData");
}

function isEncryptedKey(node: CanonicalNode): boolean {
  return isElement(node) && isNamed(node, XENC, "EncryptedKey");
}

/** No ciphertext in these could become a claim, and it may be meant for another party. */
function isUnread(element: XmlElement): boolean {
  return (
    isNamed(element, SAML, "Advice") ||
    isNamed(element, SAML, "SubjectConfirmation") ||
    isNamed(element, SAMLP, "Extensions") ||
    isNamed(element, DSIG, "Signature")
  );
}

/** The parent of a part's EncryptedData. */
function holderOf(part: XmlElement): XmlElement {
  return isBare(part) ? (part.parentNode as XmlElement) : part;
}

/** An element that holds the plaintext. Null for an attribute that is not ours to read, which gives a warning. */
async function decryptPart(
  part: CanonicalElement,
  scope: Scope,
  keys: readonly PrivateKey[],
): Promise<CanonicalElement | null> {
  let envelope: Envelope;
  let key: CryptoKey;
  try {
    envelope = readEnvelope(part);
    key = await hideCause(() => unwrapKey(envelope, keys));
  } catch (error) {
    const leftOut = part.localName === "EncryptedAttribute" && part.parentNode?.localName === "AttributeStatement";
    if (leftOut && error instanceof DiagnosedError) return null;
    throw error;
  }
  return hideCause(async () => {
    const content = await decryptContent(envelope, key, scope);
    const expected = CONTENTS.get(part.localName);
    if (expected) requireDecrypted(soleElement(content), expected);
    if (!ancestorsOrSelf(part).some(isValue)) requireOnlySaml(content);
    // The IdP signed the ciphertext that this came from.
    return adopt(content);
  });
}

function isValue(element: XmlElement): boolean {
  return isNamed(element, SAML, "AttributeValue");
}

/** No signature covers a lent namespace, so the sender could hide an element from us by changing one. */
function requireOnlySaml(parent: Element): void {
  for (const element of childElements(parent)) {
    if (isValue(element) || isPart(element) || isUnread(element) || isNamed(element, XENC, "EncryptedKey")) continue;
    requireDecrypted(element, element.localName ?? "");
    requireOnlySaml(element);
  }
}

/** The limits of one document hold for the signed element and all its plaintexts together. */
function requireWithinLimits(signed: CanonicalElement, part: CanonicalElement, plaintext: CanonicalElement): void {
  let nodes = 0;
  const measure = (element: CanonicalElement, depth: number): void => {
    if (depth > MAX_DEPTH) throw overLimit("levels of nesting", MAX_DEPTH);
    nodes += element.childNodes.length;
    for (const inner of childElements(element)) measure(inner, depth + 1);
  };
  measure(signed, 1);
  measure(plaintext, ancestorsOrSelf(part).length - 1);
  if (nodes > MAX_NODES) throw overLimit("nodes", MAX_NODES);
}
