/** Reads a posted form within bounded memory. */
import { readBody, utf8 } from "../../base/bytes.ts";
import { Refusal } from "../../platform/refusal.ts";

/** Each costs far more memory than the one byte that can make it, so they are counted before they are parsed. */
export const MAX_FIELDS = 5000;
/** Room for the largest settings. Text costs dozens of times its size once it is split into lines and shown again. */
export const MAX_TYPED = 550_000;
/** What nobody types: pasted metadata, which has a limit of its own, and a form's copy of what it was filled from. */
const UNTYPED = ["idp.metadataXml", "read"];

export interface Submission {
  values: Record<string, string>;
  files: Map<string, Uint8Array>;
}

export async function readSubmission(request: Request, maxBytes: number): Promise<Submission> {
  const body = await readBody(request, maxBytes);
  if (!body) throw new Refusal("too_large");
  const type = request.headers.get("Content-Type") ?? "";
  if (countIn(body, /^\s*multipart\//i.test(type) ? "\n--" : "&") >= MAX_FIELDS) {
    throw new Refusal("invalid_request", { problem: `The form has more than ${MAX_FIELDS} fields.` });
  }
  const data = await new Response(body, { headers: { "Content-Type": type } }).formData().catch(() => {
    throw new Refusal("invalid_request", { problem: "The request is not a form." });
  });
  const texts: [string, string][] = [];
  const files = new Map<string, Uint8Array>();
  let typed = 0;
  for (const [name, value] of data) {
    if (typeof value === "string" && !UNTYPED.includes(name)) typed += lengthInHtml(value);
    if (typed > MAX_TYPED) {
      throw new Refusal("invalid_request", {
        problem: `The form has more than ${MAX_TYPED.toLocaleString("en")} characters of text.`,
      });
    }
    if (typeof value === "string") texts.push([name, value.trim()]);
    else if (value.size > 0) files.set(name, await value.bytes());
  }
  return { values: Object.fromEntries(texts), files };
}

/** At most, as a character that must be escaped becomes up to six. */
function lengthInHtml(text: string): number {
  let length = text.length;
  for (const escaped = /["'<>&]/g; length <= MAX_TYPED && escaped.test(text); ) length += 5;
  return length;
}

function countIn(body: Uint8Array, separator: string): number {
  const bytes = utf8(separator);
  let count = 0;
  for (let at = body.indexOf(bytes[0] as number); at >= 0; at = body.indexOf(bytes[0] as number, at + 1)) {
    if (bytes.every((byte, offset) => body[at + offset] === byte) && ++count === MAX_FIELDS) break;
  }
  return count;
}
