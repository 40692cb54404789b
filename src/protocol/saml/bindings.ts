/** How a message travels through the browser: HTTP-Redirect and HTTP-POST (SAML bindings, sections 3.4 and 3.5). */
import { type Bytes, fromBase64, readAtMost, toBase64, utf8 } from "../../base/bytes.ts";
import { quoteAll } from "../../base/diagnosis.ts";
import { parseXml } from "../xml/parse.ts";
import { adopt, type CanonicalElement } from "../xml/read-canonical.ts";
import { overLimit } from "../xml/screen.ts";
import type { Element } from "../xml/tree.ts";
import { RSA_SHA256, signatureMethod, UnknownSignerError } from "../xmlsec/algorithms.ts";
import type { Trust } from "../xmlsec/keys.ts";
import { type Signer, signEnveloped } from "../xmlsec/sign.ts";
import { isSigned, verifyEnveloped } from "../xmlsec/verify.ts";
import { SamlError } from "./errors.ts";
import { parsePosted, requireMessage } from "./message.ts";
import type { Outgoing } from "./outgoing.ts";

export interface Endpoints {
  redirect: string | null;
  post: string | null;
}

/** A redirect to `url`, or a form to post to it when there are `fields`. */
export interface Delivery {
  url: string;
  fields: Record<string, string> | null;
}

const MAX_INFLATED_BYTES = 64 * 1024;

/**
 * By HTTP-Redirect when the IdP offers it. Null when it offers neither binding. `hints` are parameters that SAML does
 * not define, such as `login_hint`, and no signature covers them.
 */
export async function deliver(
  message: Outgoing,
  to: Endpoints,
  relayState: string | null,
  signer: Signer | null,
  hints: Record<string, string> = {},
): Promise<Delivery | null> {
  const relay: Record<string, string> = relayState === null ? {} : { RelayState: relayState };
  if (to.redirect) {
    const deflated = through(utf8(message.addressedTo(to.redirect)(null).xml), new CompressionStream("deflate-raw"));
    const encoded = toBase64(new Uint8Array(await new Response(deflated).arrayBuffer()));
    let query = new URLSearchParams({ [message.parameter]: encoded, ...relay }).toString();
    if (signer) {
      query += `&SigAlg=${encodeURIComponent(RSA_SHA256)}`;
      query += `&Signature=${encodeURIComponent(toBase64(await signer.key.sign(utf8(query))))}`;
    }
    const url = new URL(to.redirect);
    const hinted = new URLSearchParams(notYetIn(url, hints)).toString();
    url.search = [url.search.slice(1), query, hinted].filter(Boolean).join("&");
    return { url: url.href, fields: null };
  }
  if (!to.post) return null;
  const write = message.addressedTo(to.post);
  const { xml } = signer ? await signEnveloped(write, signer) : write(null);
  const fields = { [message.parameter]: toBase64(utf8(xml)), ...relay };
  return { url: to.post, fields: { ...notYetIn(new URL(to.post), hints), ...fields } };
}

/** An IdP may refuse a parameter that comes twice, so one that is in its configured URL wins. */
function notYetIn(url: URL, hints: Record<string, string>): Record<string, string> {
  return Object.fromEntries(Object.entries(hints).filter(([name]) => !url.searchParams.has(name)));
}

/** The raw query text of a redirect, or the fields of a posted form. */
export type Incoming = { query: string } | { form: URLSearchParams };

export interface Received {
  /** The root of the signed message, read from the bytes that the signature covers. */
  signed: CanonicalElement;
  /** The message as it was sent, for the namespaces around an EncryptedID. */
  posted: Element;
}

/** A logout message must be signed on either binding (SAML profiles 4.4.4). */
export async function receiveSigned(
  incoming: Incoming,
  localName: "LogoutRequest" | "LogoutResponse",
  trust: Trust,
): Promise<Received> {
  const parameter = localName === "LogoutRequest" ? "SAMLRequest" : "SAMLResponse";
  if ("query" in incoming) {
    const posted = parseXml(await inflate(await verifyQuery(incoming.query, parameter, trust)));
    requireMessage(posted, localName);
    // The query's signature covers every byte that was parsed.
    return { signed: adopt(posted), posted };
  }
  const untrusted = parsePosted(incoming.form.get(parameter) ?? "");
  requireMessage(untrusted, localName);
  if (!isSigned(untrusted)) throw unsigned();
  return { signed: (await verifyEnveloped(untrusted, trust)).element, posted: untrusted };
}

/** Signs the text as it was sent, not as we would encode it: AD FS percent-encodes in lower case. */
async function verifyQuery(query: string, parameter: string, trust: Trust): Promise<Bytes> {
  const pairs = query.split("&");
  const [message, relayState, sigAlg, signature] = [parameter, "RelayState", "SigAlg", "Signature"].map((name) => {
    const found = pairs.filter((pair) => pair.startsWith(`${name}=`));
    if (found.length > 1) throw new SamlError("malformed", { problem: `The query has ${name} more than once.` });
    return found[0];
  });
  if (!message || !sigAlg || !signature) throw unsigned();
  const method = signatureMethod(new URLSearchParams(sigAlg).get("SigAlg"));
  const signedText = [message, relayState, sigAlg].filter(Boolean).join("&");
  if (await trust.signerOf(method, base64Value(signature), utf8(signedText))) return base64Value(message);
  throw new UnknownSignerError({
    problem: "The signature in the query does not verify with any configured certificate.",
    expected: `a signature by ${quoteAll(trust.certificates.map(({ fingerprint }) => fingerprint))}`,
    received: "another",
    fix: "Add the certificate with which the IdP signs logout messages.",
  });
}

function base64Value(pair: string): Bytes {
  const [name, value] = [...new URLSearchParams(pair)][0] ?? [];
  const bytes = fromBase64((value ?? "").replaceAll(" ", "+"));
  if (!bytes) throw new SamlError("malformed", { problem: `${name} is not base64.` });
  return bytes;
}

export async function inflate(deflated: Bytes): Promise<Bytes> {
  const inflated = await readAtMost(
    through(deflated, new DecompressionStream("deflate-raw")),
    MAX_INFLATED_BYTES,
  ).catch(() => {
    throw new SamlError("malformed", {
      problem: "The message is not compressed as the HTTP-Redirect binding requires.",
    });
  });
  if (!inflated) throw overLimit("bytes once inflated", MAX_INFLATED_BYTES);
  return inflated;
}

/** Fed in small pieces, so that a decompressor cannot run far ahead of a reader that has given up. */
function through(bytes: Bytes, transform: CompressionStream | DecompressionStream): ReadableStream<Uint8Array> {
  let offset = 0;
  const source = new ReadableStream<Bytes>({
    pull(controller) {
      if (offset >= bytes.length) return controller.close();
      controller.enqueue(bytes.slice(offset, offset + 1024));
      offset += 1024;
    },
  });
  return source.pipeThrough(transform);
}

function unsigned(): SamlError {
  return new SamlError("unsigned", {
    problem: "The logout message is not signed.",
    expected: "a signature",
    received: "none",
    fix: "Turn on signing of logout messages at the IdP.",
  });
}
