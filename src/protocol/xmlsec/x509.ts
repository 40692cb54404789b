/** The few fields of an X.509 certificate (RFC 5280) that we read or write. The ASN.1 is the library's work. */
import { ContentInfo, id_signedData, SignedData } from "@peculiar/asn1-cms";
import { AsnConvert } from "@peculiar/asn1-schema";
import {
  AlgorithmIdentifier,
  AttributeTypeAndValue,
  AttributeValue,
  Certificate,
  Name,
  RelativeDistinguishedName,
  SubjectPublicKeyInfo,
  TBSCertificate,
  Validity,
  Version,
} from "@peculiar/asn1-x509";
import { type Bytes, concat, randomBytes } from "../../base/bytes.ts";

export interface Fields {
  der: Bytes;
  subject: string;
  /** ISO 8601. */
  notAfter: string;
  spki: Bytes;
}

const COMMON_NAME = "2.5.4.3";
const SHA256_WITH_RSA = "1.2.840.113549.1.1.11";
const SHORT_NAMES = new Map([
  [COMMON_NAME, "CN"],
  ["2.5.4.4", "SN"],
  ["2.5.4.6", "C"],
  ["2.5.4.7", "L"],
  ["2.5.4.8", "ST"],
  ["2.5.4.10", "O"],
  ["2.5.4.11", "OU"],
  ["2.5.4.12", "T"],
  ["2.5.4.42", "G"],
  ["2.5.4.43", "I"],
  ["1.2.840.113549.1.9.1", "E"],
  ["0.9.2342.19200300.100.1.25", "DC"],
]);

/** One certificate, or those in a PKCS#7 bundle. Null when the bytes are neither, or are damaged. */
export function readX509(der: Bytes): Fields[] | null {
  if (hasTrailingBytes(der)) return null;
  for (const unpack of [() => [der], () => bundledIn(der)]) {
    try {
      return unpack().map(fieldsOf);
    } catch {}
  }
  return null;
}

/** The library would ignore them, and they could be a second certificate. */
function hasTrailingBytes(der: Bytes): boolean {
  const form = der[1] ?? 0;
  if (form <= 0x80) return false;
  const contentStart = 2 + form - 0x80;
  return contentStart + der.subarray(2, contentStart).reduce((length, byte) => length * 256 + byte, 0) < der.length;
}

function bundledIn(der: Bytes): Bytes[] {
  const { contentType, content } = AsnConvert.parse(der, ContentInfo);
  if (contentType !== id_signedData) throw new Error("It is not PKCS#7 signed data.");
  const choices = [...(AsnConvert.parse(content, SignedData).certificates ?? [])];
  return choices.flatMap(({ certificate }) => (certificate ? [encode(certificate)] : []));
}

function fieldsOf(der: Bytes): Fields {
  const { subject, validity, subjectPublicKeyInfo } = AsnConvert.parse(der, Certificate).tbsCertificate;
  return {
    der,
    subject: Array.from(subject, (parts) => Array.from(parts, describePart).join("+")).join(", "),
    notAfter: validity.notAfter.getTime().toISOString(),
    spki: encode(subjectPublicKeyInfo),
  };
}

/** Escaped as in RFC 4514, section 2.4, so that a comma in a value cannot pass for a separator. */
function describePart({ type, value }: AttributeTypeAndValue): string {
  const escaped = value.toString().replace(/[,+"\\<>;]|^[ #]| $/g, "\\$&");
  return `${SHORT_NAMES.get(type) ?? type}=${value.anyValue ? "#" : ""}${escaped}`;
}

/** `keys` are for RSA PKCS#1 v1.5 with SHA-256. */
export async function writeSelfSigned(
  commonName: string,
  validity: { notBefore: Date; notAfter: Date },
  keys: CryptoKeyPair,
): Promise<Bytes> {
  const part = new AttributeTypeAndValue({ type: COMMON_NAME, value: new AttributeValue({ utf8String: commonName }) });
  const name = new Name([new RelativeDistinguishedName([part])]);
  const signatureAlgorithm = new AlgorithmIdentifier({ algorithm: SHA256_WITH_RSA, parameters: null });
  const spki = (await crypto.subtle.exportKey("spki", keys.publicKey)) as ArrayBuffer;
  const tbsCertificate = new TBSCertificate({
    version: Version.v3,
    // The first byte keeps the number positive, and its encoding the shortest.
    serialNumber: concat([Uint8Array.of(1), randomBytes(15)]).buffer,
    signature: signatureAlgorithm,
    issuer: name,
    validity: new Validity(validity),
    subject: name,
    subjectPublicKeyInfo: AsnConvert.parse(spki, SubjectPublicKeyInfo),
  });
  const signatureValue = await crypto.subtle.sign("RSASSA-PKCS1-v1_5", keys.privateKey, encode(tbsCertificate));
  return encode(new Certificate({ tbsCertificate, signatureAlgorithm, signatureValue }));
}

function encode(value: object): Bytes {
  return new Uint8Array(AsnConvert.serialize(value));
}
