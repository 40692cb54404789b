/** Finds the DER structures in whatever form a certificate or key was saved or pasted. */

import { type Bytes, fromBase64, latin1, toBase64 } from "../../base/bytes.ts";
import { decodeXml } from "../xml/encoding.ts";
import { element, type Markup } from "../xml/write.ts";
import { DSIG } from "./algorithms.ts";

export interface Block {
  /** The PEM label, such as "CERTIFICATE". Null when there was none. */
  label: string | null;
  /** Null when the block's text is not base64. */
  der: Bytes | null;
}

/** Metadata is not searched for certificates: it also holds those for encryption, and those of other parties. */
export const METADATA_LABEL = "EntityDescriptor";

const SEQUENCE = 0x30;

// Word processors turn the hyphens into dashes.
const ARMOUR = /[-\u2010-\u2015]{1,5} ?(BEGIN|END) ([A-Z0-9 #]{1,40}?) ?[-\u2010-\u2015]{1,5}/g;
const XML_ELEMENT = /<(?:\w{1,20}:)?X509Certificate\b[^<>]*>([^<]*)</g;

export function readBlocks(input: string | Uint8Array): Block[] {
  if (typeof input !== "string" && isDer(input)) return splitDer(new Uint8Array(input));
  // A value copied out of JSON or XML keeps its line ends, and perhaps its slashes, as escapes.
  const text = readable(input)
    .replace(/\\[rn]|&#(?:1[03]|x[aAdD]);/g, "\n")
    .replaceAll("\\/", "/");

  if (/<(?:\w{1,20}:)?EntityDescriptor\b/.test(text)) return [{ label: METADATA_LABEL, der: null }];
  const armoured = readArmoured(text);
  if (armoured.length > 0) return armoured;
  const elements = [...text.matchAll(XML_ELEMENT)].map((match) => match[1] ?? "");
  return (elements.length > 0 ? elements : text.split(/(?<==)(?=[^=])/)).flatMap(readBare);
}

/** Notes around a PEM block may be in any code page. Only the ASCII matters. */
function readable(input: string | Uint8Array): string {
  try {
    return decodeXml(input);
  } catch {
    return latin1(input as Uint8Array);
  }
}

function readArmoured(text: string): Block[] {
  const marks = [...text.matchAll(ARMOUR)];
  return marks.flatMap((mark, index) => {
    if (mark[1] !== "BEGIN") return [];
    const body = text.slice(mark.index + mark[0].length, marks[index + 1]?.index);
    return { label: mark[2] ?? null, der: decode(body) };
  });
}

function readBare(text: string): Block[] {
  const bytes = decode(text);
  if (!bytes) return [{ label: null, der: null }];
  if (bytes.length === 0) return [];
  // Secret stores hand out a whole PEM file in base64.
  const armoured = isDer(bytes) ? [] : readArmoured(latin1(bytes));
  return armoured.length > 0 ? armoured : splitDer(bytes);
}

function decode(text: string): Bytes | null {
  return fromBase64(text.replace(/[\s"'\u200B]+/g, ""));
}

/** A certificate or key is a SEQUENCE too long for a one-byte length, which no text begins like. */
function isDer(bytes: Uint8Array): boolean {
  return bytes[0] === SEQUENCE && (bytes[1] ?? 0) >= 0x80;
}

function splitDer(bytes: Bytes): Block[] {
  const blocks: Block[] = [];
  for (let start = 0; start < bytes.length; ) {
    const [tag, form, high = 0, low = 0] = bytes.subarray(start, start + 4);
    const end = tag === SEQUENCE && form === 0x82 ? start + 4 + high * 256 + low : bytes.length;
    const der = bytes.slice(start, end);
    // An editor or a shell may have added a line end.
    if (start === 0 || !der.every((byte) => byte === 0x0a || byte === 0x0d)) blocks.push({ label: null, der });
    start = end;
  }
  return blocks;
}

export function toPem(label: string, der: Uint8Array): string {
  return `-----BEGIN ${label}-----\n${toBase64(der).replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`;
}

/** The base64 of a PEM block that `toPem` wrote, on one line. */
export function pemBody(pem: string): string {
  return pem.replace(/-----[^-]+-----|\s/g, "");
}

export function keyInfo(certificate: string): Markup {
  const data = element("ds:X509Data", {}, element("ds:X509Certificate", {}, pemBody(certificate)));
  return element("ds:KeyInfo", { "xmlns:ds": DSIG }, data);
}
