/** Reads a SignedInfo element (XML Signature 1.1, section 4.4), in the one shape that SAML core 5.4 allows. */
import { type Bytes, fromBase64 } from "../../base/bytes.ts";
import { quote, quoteAll } from "../../base/diagnosis.ts";
import { attribute, child, childElements, children, isNamed, text, type XmlElement } from "../xml/tree.ts";
import {
  type CanonicalizationMethod,
  canonicalization,
  DEFAULT_CANONICALIZATION,
  DSIG,
  digestMethod,
  ENVELOPED,
  EXCLUSIVE_C14N,
  type Hash,
  MORE_2007,
  pss,
  RSA_PSS,
  SHA256,
  type SignatureMethod,
  signatureMethod,
  unsupported,
  XmlSecError,
} from "./algorithms.ts";

export interface SignedInfo {
  canonicalization: CanonicalizationMethod;
  method: SignatureMethod;
  reference: { uri: string | null; canonicalization: CanonicalizationMethod; hash: Hash; digest: Bytes };
}

export function readSignedInfo(signedInfo: XmlElement): SignedInfo {
  const reference = part(signedInfo, "Reference");
  return {
    canonicalization: readCanonicalization(part(signedInfo, "CanonicalizationMethod")),
    method: readSignatureMethod(part(signedInfo, "SignatureMethod")),
    reference: {
      uri: reference.getAttribute("URI"),
      // A same-document reference selects no comments, whichever c14n follows (XML Signature 1.1, section 4.4.3.3).
      canonicalization: { ...readTransforms(reference), withComments: false },
      hash: digestMethod(attribute(part(reference, "DigestMethod"), "Algorithm")),
      digest: base64Part(reference, "DigestValue"),
    },
  };
}

function readSignatureMethod(method: XmlElement): SignatureMethod {
  const algorithm = attribute(method, "Algorithm");
  const parameters = algorithm === RSA_PSS ? child(method, MORE_2007, "RSAPSSParams") : null;
  return parameters ? readPssParameters(parameters) : signatureMethod(algorithm);
}

/** RFC 6931, section 2.3.9. WebCrypto has only MGF1 over the signature's own hash, and the usual trailer. */
function readPssParameters(parameters: XmlElement): SignatureMethod {
  const digest = attribute(child(parameters, DSIG, "DigestMethod"), "Algorithm") ?? SHA256;
  const mask = child(parameters, MORE_2007, "MaskGenerationFunction");
  const maskFunction = attribute(mask, "Algorithm") ?? `${MORE_2007}MGF1`;
  const maskDigest = attribute(child(mask, DSIG, "DigestMethod"), "Algorithm") ?? digest;
  if (maskFunction !== `${MORE_2007}MGF1` || maskDigest !== digest) {
    throw unsupported(`RSA-PSS with MGF1 over ${quote(digest)}`, quoteAll([maskFunction, maskDigest]));
  }
  const [salt, trailer = "1"] = ["SaltLength", "TrailerField"].map(
    (name) => children(parameters, MORE_2007, name).map(text).join(" ") || undefined,
  );
  if (trailer !== "1" || !/^\d{1,4}$/.test(salt ?? "0")) {
    throw unsupported("RSA-PSS with a SaltLength in bytes and the TrailerField 1", quoteAll([salt ?? null, trailer]));
  }
  return pss(digestMethod(digest), salt === undefined ? undefined : Number(salt));
}

function readTransforms(reference: XmlElement): CanonicalizationMethod {
  const transforms = children(reference, DSIG, "Transforms").flatMap(childElements);
  const algorithms = transforms.map((transform) =>
    isNamed(transform, DSIG, "Transform") ? attribute(transform, "Algorithm") : transform.tagName,
  );
  const [, c14n] = transforms;
  if (transforms.length > 2 || algorithms[0] !== ENVELOPED || (c14n && !isNamed(c14n, DSIG, "Transform"))) {
    throw unsupported("the enveloped-signature transform, then at most one canonicalization", quoteAll(algorithms));
  }
  return c14n ? readCanonicalization(c14n) : DEFAULT_CANONICALIZATION;
}

function readCanonicalization(method: XmlElement): CanonicalizationMethod {
  const prefixList = attribute(child(method, EXCLUSIVE_C14N, "InclusiveNamespaces"), "PrefixList");
  return { ...canonicalization(attribute(method, "Algorithm")), prefixList: prefixList?.match(/[^ \t\n\r]+/g) ?? [] };
}

/** A child that a signature must have exactly once. */
export function part<E extends XmlElement>(parent: E, localName: string): E {
  const found = children(parent, DSIG, localName);
  if (!found[0] || found.length > 1) throw misshapen(`one ${localName} in ${parent.localName}`, String(found.length));
  return found[0];
}

export function base64Part(parent: XmlElement, localName: string): Bytes {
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
