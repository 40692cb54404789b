/**
 * The table of operations, by their IDs. The API, its description, the actions of the console and the portal, and the
 * types of the command's client are all made from it.
 */
import type { RequestContext } from "../../edge/http/context.ts";
import { Refusal, refuseField } from "../../platform/refusal.ts";
import { validate } from "../../platform/validate.ts";
import { type TenantKey, tenantKey } from "../../policy/names.ts";
import { type Precondition, requirePrecondition } from "../../state/tenants/write.ts";
import { type Admin, authorize } from "../access.ts";
import { AUDIT_OPERATIONS } from "../audit/operations.ts";
import { BACKUP_OPERATIONS } from "../backup/operations.ts";
import { RESTORE_OPERATIONS } from "../backup/restores.ts";
import { MEMBER_OPERATIONS } from "../members/operations.ts";
import { RULE_OPERATIONS } from "../rules/operations.ts";
import { SCIM_OPERATIONS } from "../scim/operations.ts";
import { TENANT_OPERATIONS } from "../tenants/operations.ts";
import { SHELF_OPERATIONS } from "../tenants/shelf.ts";
import { getTenant, type TenantDetails } from "../tenants/tenants.ts";
import { SETUP_LINK_OPERATIONS, TOKEN_OPERATIONS } from "../tokens/operations.ts";
import type { Call, Operation } from "./operation.ts";

export const OPERATIONS = {
  ...TENANT_OPERATIONS,
  ...SHELF_OPERATIONS,
  ...MEMBER_OPERATIONS,
  ...RULE_OPERATIONS,
  ...SCIM_OPERATIONS,
  ...TOKEN_OPERATIONS,
  ...SETUP_LINK_OPERATIONS,
  ...AUDIT_OPERATIONS,
  ...BACKUP_OPERATIONS,
  ...RESTORE_OPERATIONS,
};

export type Operations = typeof OPERATIONS;
export type OperationId = keyof Operations;

export type OutputOf<Id extends OperationId> = Awaited<ReturnType<Operations[Id]["run"]>>;

/** A form or a command line gives text where a schema wants one of a few words, so any field may be text. */
export type InputOf<Id extends OperationId> = OrText<NonNullable<Operations[Id]["input"]>["_zod"]["input"]>;
type OrText<Fields> = { [Name in keyof Fields]: Fields[Name] | string | string[] };

interface Asked {
  params: Record<string, string>;
  input?: unknown;
  precondition?: Precondition;
  /** The tenant in the path, if it has been read already. */
  tenant?: TenantDetails;
}

/** Checks the caller's scope and the input, and gives the arguments for `run`. Every way in passes through here. */
export async function prepareCall(
  context: RequestContext & Admin,
  operation: Operation,
  { params, input, precondition = {}, tenant: known }: Asked,
): Promise<[call: Call<string>, input: unknown]> {
  const named = tenantKey(params.kind, params.slug);
  authorize(context, operation, named);
  const key = (): TenantKey => {
    if (named) return named;
    if (operation.method !== "PUT") throw new Refusal("not_found", { problem: "There is no such tenant." });
    throw refuseField("invalid_request", "slug", "Must be a DNS label: up to 63 letters, digits and inner hyphens.");
  };
  const tenant = async (): Promise<TenantDetails> => {
    known ??= await getTenant(context, key());
    requirePrecondition(precondition, known.record);
    return known;
  };
  // Some operations never read the tenant, and a PUT may be making it.
  if (operation.method !== "PUT" && precondition.ifMatch) await tenant();
  const call = { ...context, params, key, tenant, precondition, reply: { status: operation.statuses?.[0] } };
  return [call, operation.input ? validate(operation.input, input) : input];
}
