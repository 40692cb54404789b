import { toBase64, utf8 } from "../../src/base/bytes.ts";
import { canonicalize } from "../../src/protocol/xml/c14n.ts";
import { parseXml } from "../../src/protocol/xml/parse.ts";
import { cut, idp } from "./sp.ts";

const EXCLUSIVE = { exclusive: true, withComments: false };

/** Edits the SignedInfo and signs it again, so that the edit itself is all that can be wrong. */
export async function resign(xml, edit, key = idp.signer.key) {
  const signedInfo = edit(cut(xml, "ds:SignedInfo"));
  const value = toBase64(await key.sign(utf8(canonicalize(parseXml(signedInfo), EXCLUSIVE))));
  return xml
    .replace(cut(xml, "ds:SignedInfo"), signedInfo)
    .replace(cut(xml, "ds:SignatureValue"), `<ds:SignatureValue>${value}</ds:SignatureValue>`);
}

/** Signs with RSA-PSS, by the IdP's usual key. */
export const pssKey = (hash, saltLength, { pkcs8 } = idp) => ({
  async sign(data) {
    const key = await crypto.subtle.importKey("pkcs8", pkcs8, { name: "RSA-PSS", hash }, false, ["sign"]);
    return new Uint8Array(await crypto.subtle.sign({ name: "RSA-PSS", saltLength }, key, data));
  },
});
