/** Reads a SignedInfo element (XML Signature 1.1, section 4.4), in the one shape that SAML core 5.4 allows. */
import { type Bytes, fromBase64 } from "../base/bytes.ts";
import { quoteAll } from "../base/diagnosis.ts";
import type { Canonicalization } from "../xml/c14n.ts";
import { attribute, child, childElements, children, type Element, isNamed, text } from "../xml/tree.ts";
import {
  canonicalization,
  DSIG,
  digestMethod,
  ENVELOPED,
  EXCLUSIVE_C14N,
  type Hash,
  type SignatureMethod,
  signatureMethod,
  unsupported,
} from "./algorithms.ts";
import { XmlSecError } from "./errors.ts";

export interface SignedInfo {
  canonicalization: Canonicalization;
  method: SignatureMethod;
  reference: { uri: string | null; canonicalization: Canonicalization; hash: Hash; digest: Bytes };
}

export function readSignedInfo(signedInfo: Element): SignedInfo {
  const reference = part(signedInfo, "Reference");
  return {
    canonicalization: readCanonicalization(part(signedInfo, "CanonicalizationMethod")),
    method: signatureMethod(attribute(part(signedInfo, "SignatureMethod"), "Algorithm")),
    reference: {
      uri: reference.getAttribute("URI"),
      // A same-document reference selects no comments, whichever c14n follows (XML Signature 1.1, section 4.4.3.3).
      canonicalization: { ...readTransforms(reference), withComments: false },
      hash: digestMethod(attribute(part(reference, "DigestMethod"), "Algorithm")),
      digest: base64Part(reference, "DigestValue"),
    },
  };
}

function readTransforms(reference: Element): Canonicalization {
  const transforms = children(reference, DSIG, "Transforms").flatMap(childElements);
  const algorithms = transforms.map((transform) =>
    isNamed(transform, DSIG, "Transform") ? attribute(transform, "Algorithm") : transform.tagName,
  );
  const [, c14n] = transforms;
  if (!c14n || transforms.length > 2 || algorithms[0] !== ENVELOPED || !isNamed(c14n, DSIG, "Transform")) {
    throw unsupported("the enveloped-signature transform, then one canonicalization", quoteAll(algorithms));
  }
  return readCanonicalization(c14n);
}

function readCanonicalization(method: Element): Canonicalization {
  const prefixList = attribute(child(method, EXCLUSIVE_C14N, "InclusiveNamespaces"), "PrefixList");
  return { ...canonicalization(attribute(method, "Algorithm")), prefixList: prefixList?.match(/[^ \t\n\r]+/g) ?? [] };
}

/** A child that a signature must have exactly once. */
export function part(parent: Element, localName: string): Element {
  const found = children(parent, DSIG, localName);
  if (!found[0] || found.length > 1) throw misshapen(`one ${localName} in ${parent.localName}`, String(found.length));
  return found[0];
}

export function base64Part(parent: Element, localName: string): Bytes {
  const bytes = fromBase64(text(part(parent, localName)));
  if (!bytes) throw misshapen(`base64 in ${localName}`, "other text");
  return bytes;
}

export function misshapen(expected: string, received: string): XmlSecError {
  return new XmlSecError("bad_signature", {
    problem: "The signature is not built as SAML requires.",
    expected,
    received,
    fix: "An IdP does not send this. The message was rearranged on its way here.",
  });
}
