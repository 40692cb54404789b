import { createHash } from "node:crypto";
import * as fc from "fast-check";
import { expect } from "vitest";
import { canonicalize } from "../../src/protocol/xml/c14n.ts";
import { parseXml } from "../../src/protocol/xml/parse.ts";
import { childElements } from "../../src/protocol/xml/tree.ts";
import { DSIG, EXCLUSIVE_C14N, SHA256 } from "../../src/protocol/xmlsec/algorithms.ts";
import { prefixLists, tag, tree, write } from "../support/documents.ts";
import { testProperty } from "../support/property.ts";
import { scratchFolder } from "../support/tools.ts";

const { save, run } = scratchFolder();
save("hmac.key", "only the digests are compared");

const INCLUSIVE_C14N = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315";

/** xmllint canonicalizes only whole documents. For a subtree, xmlsec1 has libxml2 do it and reports the digest. */
function signatureTemplate(methods) {
  const references = methods.map(({ exclusive, withComments, prefixList }) => {
    const algorithm = exclusive
      ? EXCLUSIVE_C14N + (withComments ? "WithComments" : "")
      : INCLUSIVE_C14N + (withComments ? "#WithComments" : "");
    const list = prefixList?.length
      ? `<InclusiveNamespaces xmlns="${EXCLUSIVE_C14N}" PrefixList="${prefixList.join(" ")}"/>`
      : "";
    return `<Reference URI="#xpointer(id('apex'))"><Transforms><Transform Algorithm="${algorithm}">${list}</Transform>
      </Transforms><DigestMethod Algorithm="${SHA256}"/><DigestValue/></Reference>`;
  });
  return `<Signature xmlns="${DSIG}"><SignedInfo><CanonicalizationMethod Algorithm="${EXCLUSIVE_C14N}"/>
    <SignatureMethod Algorithm="${DSIG}hmac-sha1"/>${references.join("")}</SignedInfo><SignatureValue/></Signature>`;
}

testProperty(
  "our canonical form equals libxml2's, for a document and for a subtree",
  150,
  fc.property(tag, tag, tree(3), prefixLists, (outer, inner, subtree, prefixList) => {
    const methods = [true, false].flatMap((withComments) => [
      { exclusive: false, withComments },
      { exclusive: true, withComments },
      { exclusive: true, withComments, prefixList },
    ]);
    const parent = { tag: inner, content: [{ ...subtree, id: "apex" }] };
    const xml = write({ tag: outer, content: [parent, signatureTemplate(methods)] });
    const file = save("document.xml", xml);
    const root = parseXml(xml);
    expect(canonicalize(root, { exclusive: false, withComments: true })).toBe(run("xmllint", ["--c14n", file]));
    expect(canonicalize(root, { exclusive: true, withComments: true })).toBe(run("xmllint", ["--exc-c14n", file]));

    const [apex] = childElements(childElements(root)[0]);
    const signed = run("xmlsec1", ["--sign", "--hmackey", "hmac.key", "--id-attr:ID", "apex", file]);
    const theirs = [...signed.matchAll(/<DigestValue>([^<]+)</g)].map((match) => match[1]);
    const ours = methods.map((method) => createHash("sha256").update(canonicalize(apex, method)).digest("base64"));
    expect(ours, xml).toEqual(theirs);
  }),
);
