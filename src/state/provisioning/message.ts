/** A SCIM request and its reply, as they pass between the edge and the Tenant object. */
import type { ScimError } from "../../protocol/scim/errors.ts";

export interface ScimRequest {
  /** The hash of its token. */
  token: string;
  /** The tenant's SCIM URL. */
  base: string;
  method: string;
  /** What follows the SCIM URL, as in "/Users/ID". */
  path: string;
  query: string;
  body: Uint8Array;
}

export interface ScimReply {
  status: number;
  /** JSON. */
  body: string | null;
  headers?: Record<string, string>;
  /** The Member objects whose sessions it has changed. Absent if the request only read. */
  objects?: string[] | null;
}

const HEADERS: Partial<Record<ScimError["code"], Record<string, string>>> = {
  unauthorized: { "WWW-Authenticate": 'Bearer realm="SCIM"' },
  rateLimited: { "Retry-After": "1" },
  unavailable: { "Retry-After": "5" },
};

export function errorReply(error: ScimError): ScimReply {
  return { status: error.status, body: JSON.stringify(error.body), headers: HEADERS[error.code] };
}
