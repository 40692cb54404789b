/** Who may do what. The API, the console and the portal all ask here, and nowhere else. */

import type { RequestContext } from "../edge/http/context.ts";
import { Refusal } from "../platform/refusal.ts";
import type { TenantKey } from "../policy/names.ts";
import { type Actor, OPERATOR } from "../state/audit/log.ts";

/** An admin token has some of the first three. A set-up link has the last alone. */
export type Scope = "read" | "members" | "idp" | "setup";

export interface Access {
  actor: Actor;
  /** What a tenant's own administrator is limited to. Null for the operator. */
  limit: { tenant: TenantKey; scopes: readonly Scope[] } | null;
}

export const OPERATOR_ACCESS: Access = { actor: OPERATOR, limit: null };

/** What an operation or a page declares. Any one of its scopes is enough, and with none it is the operator's alone. */
export interface Guarded {
  scopes?: readonly Scope[];
}

export const OPERATOR_ONLY: Guarded = { scopes: [] };

export function may({ limit }: Access, { scopes = [] }: Guarded): boolean {
  return limit === null || scopes.some((scope) => limit.scopes.includes(scope));
}

/** `tenant` is the one that the request names. Nothing is looked up, so a refusal never says whether it exists. */
export function authorize(access: Access, guarded: Guarded, tenant: TenantKey | null): void {
  if (access.limit === null || (tenant === access.limit.tenant && may(access, guarded))) return;
  const scope = guarded.scopes?.find((one) => one !== "setup");
  const problem = scope
    ? `This needs an admin token of this very tenant, with the scope "${scope}".`
    : "Only the operator of this service can do this.";
  throw new Refusal("forbidden", { problem });
}

/** The settings that each scope may change. Every other setting is the operator's alone. */
const CHANGEABLE: Partial<Record<Scope, readonly string[]>> = {
  idp: ["idp"],
  setup: ["idp", "attributes", "groupSeparator", "nameId", "scim"],
};

export function mayChange({ limit }: Access, setting: string): boolean {
  return limit === null || limit.scopes.some((scope) => CHANGEABLE[scope]?.includes(setting));
}

export function authorizeSettings(access: Access, settings: string[]): void {
  const refused = settings.filter((setting) => !mayChange(access, setting));
  if (refused.length === 0) return;
  throw new Refusal("forbidden", { problem: `Only the operator of this service can change ${refused.join(", ")}.` });
}

export function isOperator({ limit }: Access): boolean {
  return limit === null;
}

/** Whether this is a customer's administrator in the portal, who is shown nothing of the apps or their rules. */
export function isSetupLink({ actor }: Access): boolean {
  return actor.type === "setup_link";
}

/** Whoever is asking, and the deployment. Every write passes on the `actor`. */
export interface Admin extends Access, Pick<RequestContext, "env" | "config" | "self"> {}

export interface Page<Item> {
  items: Item[];
  /** Null on the last page. */
  cursor: string | null;
}

/** Makes a page of rows that were fetched with one to spare. */
export function toPage<Row>(rows: Row[], size: number, cursorOf: (row: Row) => string | number): Page<Row> {
  const items = rows.slice(0, size);
  const last = rows.length > size ? items.at(-1) : undefined;
  return { items, cursor: last === undefined ? null : String(cursorOf(last)) };
}
