import { DiagnosedError, type Diagnosis } from "../../base/diagnosis.ts";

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
