import { refuseField } from "../../platform/refusal.ts";
import type { Precondition } from "../../state/tenants/write.ts";

/** Cloudflare marks an ETag as weak when it compresses a reply, so `W/` is ignored. A bare revision is taken too. */
const ENTITY_TAG = /^(?:(?:W\/)?"([^"]*)"|(\d+))$/;

export function readPrecondition(headers: Headers): Precondition {
  return { ifMatch: readTags(headers, "If-Match"), ifNoneMatch: readTags(headers, "If-None-Match") };
}

function readTags(headers: Headers, name: string): Precondition["ifMatch"] {
  const text = headers.get(name);
  if (text === null) return undefined;
  if (text === "*") return text;
  return text.split(",").map((tag) => {
    const match = ENTITY_TAG.exec(tag.trim());
    if (!match)
      throw refuseField("invalid_request", name, 'Must be * or a revision in quotes, such as "1767225600000".');
    return match[1] ?? match[2] ?? "";
  });
}
