/** What every SAML protocol message has in common: its size, its root element and its status. */

import { fromBase64 } from "../../base/bytes.ts";
import { quote, quoteAll } from "../../base/diagnosis.ts";
import { parseXml } from "../xml/parse.ts";
import { overLimit } from "../xml/screen.ts";
import {
  attribute,
  child,
  type Element,
  isNamed,
  text,
  walk,
  type XmlAttribute,
  type XmlElement,
} from "../xml/tree.ts";
import { SamlError } from "./errors.ts";
import { SAMLP, STATUS, SUCCESS, timeAttribute } from "./values.ts";

export const MAX_MESSAGE_BYTES = 1024 * 1024;
/** Base64 of the largest message, with room for line ends and indentation. */
export const MAX_ENCODED_LENGTH = 2 * MAX_MESSAGE_BYTES;

/** Parses a message as the HTTP-POST binding carries it. */
export function parsePosted(base64: string): Element {
  if (typeof base64 !== "string") throw notBase64("no text");
  if (base64.length > MAX_ENCODED_LENGTH) throw overLimit("bytes of XML", MAX_MESSAGE_BYTES);
  if (!base64.includes(" ")) return parseBase64(base64);
  // A space is either indentation or a "+" that someone forgot to form-encode. Only one reading gives XML.
  try {
    return parseBase64(base64.replaceAll(" ", ""));
  } catch (error) {
    if (error instanceof Error && "code" in error && error.code === "too_large") throw error;
    return parseBase64(base64.trimStart().replaceAll(" ", "+"));
  }
}

function parseBase64(base64: string): Element {
  if (base64.length * 0.75 > MAX_MESSAGE_BYTES) {
    const digits = base64.replace(/[\s=]+/g, "").length;
    if (Math.floor(digits * 0.75) > MAX_MESSAGE_BYTES) throw overLimit("bytes of XML", MAX_MESSAGE_BYTES);
  }
  const bytes = fromBase64(base64);
  if (!bytes) throw notBase64(base64.includes("%") ? "text that is still percent-encoded" : "other text");
  if (bytes.length === 0) throw notBase64("nothing");
  return parseXml(bytes);
}

function notBase64(received: string): SamlError {
  return new SamlError("malformed", {
    problem: "The message is not base64.",
    expected: "XML in base64",
    received,
    fix: "Set the IdP to use the HTTP-POST binding.",
  });
}

export function requireMessage(root: XmlElement, localName: string): void {
  const version = attribute(root, "Version");
  if (!isNamed(root, SAMLP, localName) || (version ?? "2.0") !== "2.0") {
    throw new SamlError("malformed", {
      problem: `The document is not a SAML 2.0 ${localName}.`,
      expected: `${localName} in ${quote(SAMLP)}, version "2.0"`,
      received: `${quote(root.localName)} in ${quote(root.namespaceURI)}, version ${quote(version)}`,
      fix: "Set the IdP to use SAML 2.0, and check which of our URLs it has in which field.",
    });
  }
  timeAttribute(root, "IssueInstant");
  requireUniqueIds(root);
}

export function requireUniqueIds(...roots: XmlElement[]): void {
  const seen = new Set<string>();
  const visit = ({ attributes }: XmlElement): void => {
    let own: string | null = null;
    for (let index = 0; index < attributes.length; index++) {
      const { name, value } = attributes[index] as XmlAttribute;
      // One element may give the same ID under both names.
      if ((name !== "ID" && name !== "Id") || value === own) continue;
      if (seen.has(value)) {
        throw new SamlError("malformed", {
          problem: "Two elements have the same ID.",
          expected: "each ID once",
          received: `${quote(value)} twice`,
        });
      }
      seen.add(value);
      own = value;
    }
  };
  for (const root of roots) walk(root, visit);
}

const STATUS_FIXES = new Map([
  [`${STATUS}RequestDenied`, "Assign this person to the application at the IdP, or check its access policy."],
  [`${STATUS}AuthnFailed`, "The person did not sign in at the IdP. They can try again."],
  [`${STATUS}InvalidNameIDPolicy`, "Have the IdP issue a NameID for this application."],
]);

/** The status only ever refuses, so it may be read before any signature is checked. IdPs seldom sign a failure. */
export function requireSuccess(response: XmlElement): void {
  const status = child(response, SAMLP, "Status");
  const outer = child(status, SAMLP, "StatusCode");
  if (attribute(outer, "Value") === SUCCESS) return;
  const codes = [outer, child(outer, SAMLP, "StatusCode")].flatMap((code) => attribute(code, "Value") ?? []);
  const message = child(status, SAMLP, "StatusMessage");
  throw new SamlError("idp_error", {
    problem: "The response reports a failure at the IdP.",
    expected: quote(SUCCESS),
    received: quoteAll(codes) + (message ? `, with the unverified message ${quote(text(message))}` : ""),
    fix: STATUS_FIXES.get(codes.at(-1) ?? "") ?? "The IdP's own sign-in log has the reason.",
  });
}
