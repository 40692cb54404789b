import { DiagnosedError, type Diagnosis } from "../../base/diagnosis.ts";

/** Every bound on what a SCIM client may send or ask for, and the errors that it can get. docs/scim-reference.md states each. */
/** Every bound on what a SCIM client may send or ask for. docs/scim-reference.md states each. */
export const LIMITS = {
  /** Bytes in a request's body. A group's may name all its members. */
  userBody: 256 * 1024,
  groupBody: 8 * 1024 * 1024,
  /** Characters in a user's JSON, as it is stored. */
  user: 32 * 1024,
  /** Characters in `userName`, `externalId` and a group's `displayName`. */
  identifier: 512,
  /** Characters in any other string. */
  text: 8192,
  /** Values in one of a user's multi-valued attributes. */
  values: 100,
  userOperations: 1000,
  /** authentik sends one operation for each member. */
  groupOperations: 100_000,
  /** Characters in a filter, a path or a list of attributes. */
  filter: 4096,
  filterDepth: 16,
  /** Rows that one filter may read. */
  scan: 10_000,
  /** Resources in a page, and the characters of JSON after which it takes no more. */
  page: 1000,
  pageSize: 4 * 1024 * 1024,
};

/** The `scimType` values of RFC 7644 section 3.12 that we use, with their statuses. */
const SCIM_TYPES = {
  invalidFilter: 400,
  invalidPath: 400,
  invalidSyntax: 400,
  invalidValue: 400,
  mutability: 400,
  noTarget: 400,
  tooMany: 400,
  uniqueness: 409,
};

/** SCIM has no type for these, so a reply gives only the status. */
const STATUSES = {
  ...SCIM_TYPES,
  unauthorized: 401,
  forbidden: 403,
  notFound: 404,
  method: 405,
  tooLarge: 413,
  rateLimited: 429,
  unsupported: 501,
  unavailable: 503,
};

type ScimCode = keyof typeof STATUSES;

export class ScimError extends DiagnosedError<ScimCode> {
  constructor(code: ScimCode, problem: string, fix: Diagnosis["fix"]) {
    super(code, { problem, fix });
  }

  get status(): number {
    return STATUSES[this.code];
  }

  get body(): object {
    return {
      schemas: ["urn:ietf:params:scim:api:messages:2.0:Error"],
      status: String(this.status),
      ...(this.code in SCIM_TYPES && { scimType: this.code }),
      detail: this.message,
    };
  }
}
