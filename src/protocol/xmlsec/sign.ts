import { toBase64, utf8 } from "../../base/bytes.ts";
import { canonicalize } from "../xml/c14n.ts";
import { parseXml } from "../xml/parse.ts";
import { element, type Markup } from "../xml/write.ts";
import { DSIG, ENVELOPED, EXCLUSIVE_C14N, RSA_SHA256, SHA256 } from "./algorithms.ts";
import type { PrivateKey } from "./keys.ts";
import { keyInfo } from "./pem.ts";

export interface Signer {
  key: PrivateKey;
  /** PEM. */
  certificate: string;
}

/** Writes an element with its signature in the place that its schema asks for, or with none when given null. */
export type Signable = (signature: Markup | null) => Markup;

/** An enveloped RSA-SHA256 signature with exclusive c14n. The element needs an ID and must declare its own prefixes. */
export async function signEnveloped(write: Signable, signer: Signer): Promise<Markup> {
  const exclusive = { exclusive: true, withComments: false };
  const unsigned = parseXml(write(null).xml);
  const digest = await crypto.subtle.digest("SHA-256", utf8(canonicalize(unsigned, exclusive)));
  const signedInfo = element(
    "ds:SignedInfo",
    { "xmlns:ds": DSIG },
    element("ds:CanonicalizationMethod", { Algorithm: EXCLUSIVE_C14N }),
    element("ds:SignatureMethod", { Algorithm: RSA_SHA256 }),
    element(
      "ds:Reference",
      { URI: `#${unsigned.getAttribute("ID")}` },
      element(
        "ds:Transforms",
        {},
        element("ds:Transform", { Algorithm: ENVELOPED }),
        element("ds:Transform", { Algorithm: EXCLUSIVE_C14N }),
      ),
      element("ds:DigestMethod", { Algorithm: SHA256 }),
      element("ds:DigestValue", {}, toBase64(new Uint8Array(digest))),
    ),
  );
  const value = await signer.key.sign(utf8(canonicalize(parseXml(signedInfo.xml), exclusive)));
  const signatureValue = element("ds:SignatureValue", {}, toBase64(value));
  return write(element("ds:Signature", { "xmlns:ds": DSIG }, signedInfo, signatureValue, keyInfo(signer.certificate)));
}
