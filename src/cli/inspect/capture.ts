/**
 * Finds the SAML in a saved file. It only unwraps: whatever it does not recognize goes to the verifier, to be refused
 * there.
 */
import { z } from "zod";
import { type Bytes, toBase64 } from "../../base/bytes.ts";
import { quote } from "../../base/diagnosis.ts";
import { iso } from "../../base/time.ts";
import { MAX_ENCODED_LENGTH } from "../../protocol/saml/message.ts";
import { decodeXml } from "../../protocol/xml/encoding.ts";
import { UsageError } from "../command.ts";

export interface CapturedResponse {
  kind: "response";
  /** As the HTTP-POST binding carries it. */
  samlResponse: string;
  notes: string[];
}

type Capture = CapturedResponse | { kind: "metadata" };

const HAR = z.object({ log: z.object({ entries: z.array(z.unknown()) }) });
const HAR_POST = z.object({
  startedDateTime: z.string().nullish(),
  request: z.object({
    url: z.string().nullish(),
    postData: z.object({
      text: z.string().nullish(),
      params: z.array(z.object({ name: z.string(), value: z.string().nullish() })).nullish(),
    }),
  }),
});

export function readCapture(bytes: Bytes, acsUrl: string | undefined): Capture {
  const decoded = legible(bytes);
  // Around a response in a HAR file or a form, only the ASCII matters.
  const text = (decoded ?? new TextDecoder().decode(bytes)).trim();
  if (text.startsWith("<")) {
    return /(^|:)Entit(y|ies)Descriptor$/.test(rootName(text)) ? { kind: "metadata" } : asPosted(bytes);
  }
  if (text.startsWith("{") || /"log"\s*:/.test(text)) return fromHar(text, acsUrl);
  const samlResponse = fromForm(text) ?? (decoded === undefined ? null : percentDecoded(text));
  return samlResponse === null ? asPosted(bytes) : { kind: "response", samlResponse, notes: [] };
}

/** The bytes as they are, and no more of them than it takes to be over the limit. */
function asPosted(bytes: Bytes): CapturedResponse {
  return { kind: "response", samlResponse: toBase64(bytes.subarray(0, MAX_ENCODED_LENGTH)), notes: [] };
}

function legible(bytes: Bytes): string | undefined {
  try {
    return decodeXml(bytes);
  } catch {
    return undefined;
  }
}

function rootName(xml: string): string {
  for (const [, name] of xml.matchAll(/<!--.*?(?:-->|$)|<([^\s<>/?!]+)/gs)) {
    if (name) return name;
  }
  return "";
}

/** A form body, alone or at the end of a copied request or URL. */
function fromForm(text: string): string | null {
  const value = /(?:^|[&?\s'"])SAMLResponse=([^&'"]*)/.exec(text)?.[1];
  return value === undefined ? null : percentDecoded(value);
}

/**
 * Base64 has no "%", so decoding cannot harm a value that was decoded already. A "+" stays, as the digit that it is.
 */
function percentDecoded(value: string): string {
  return value.replace(/%([0-7][0-9a-f])/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

function fromHar(text: string, acsUrl: string | undefined): CapturedResponse {
  const posts = entriesOf(text).flatMap((entry) => {
    const post = HAR_POST.safeParse(entry).data;
    if (!post) return [];
    const { url, postData } = post.request;
    const param = postData.params?.find(({ name }) => name === "SAMLResponse")?.value;
    const samlResponse = fromForm(postData.text ?? "") ?? (param && percentDecoded(param));
    return samlResponse ? { samlResponse, url: url ?? null, time: Date.parse(post.startedDateTime ?? "") } : [];
  });
  // A sign-in through a broker posts one response to the broker and another to us.
  const chosen = posts.findLast(({ url }) => url === acsUrl) ?? posts.at(-1);
  if (!chosen) {
    throw new UsageError(
      'The HAR file has no posted SAMLResponse. Turn on "Preserve log" before signing in, and export it with request bodies.',
    );
  }
  const notes = [
    `This is response ${posts.indexOf(chosen) + 1} of ${posts.length} in the HAR file, posted to ${quote(chosen.url)}.`,
    ...(Number.isNaN(chosen.time) ? [] : [`To judge it at the time that it was posted, add --at ${iso(chosen.time)}`]),
  ];
  return { kind: "response", samlResponse: chosen.samlResponse, notes };
}

function entriesOf(text: string): unknown[] {
  try {
    // A copy from a ticket or a chat may have lines around it.
    return HAR.parse(JSON.parse(text.slice(text.indexOf("{"), text.lastIndexOf("}") + 1))).log.entries;
  } catch {
    throw new UsageError("The file looks like JSON, but is not a whole HAR file. Export it from the browser again.");
  }
}
