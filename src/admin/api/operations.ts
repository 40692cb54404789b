/** The admin API as one table, from which both its routes and its OpenAPI description are made. */
import type * as z from "zod";
import type { RequestContext } from "../../http/context.ts";
import { content, json } from "../../http/responses.ts";
import type { MemberAction } from "../../objects/tenant-members.ts";
import type { Kind, TenantKey } from "../../tenants/names.ts";
import type { TenantRecord } from "../../tenants/record.ts";
import { settingsSchema } from "../../tenants/settings.ts";
import { validate } from "../admin.ts";
import { exportEvents, listEvents } from "../audit.ts";
import { reconcile } from "../licenses.ts";
import { actOnMember, endSession, getMember, listMembers } from "../members.ts";
import { viewTenant } from "../tenant-view.ts";
import { applySettings, changeTenant, deleteTenant, endAllSessions, getTenant, listTenants } from "../tenants.ts";
import * as schemas from "./schemas.ts";

interface Call extends RequestContext {
  kind: Kind;
  /** Throws for a slug that is not valid. */
  key(): TenantKey;
  param(name: string): string;
  query: unknown;
  body: unknown;
}

export interface Operation {
  method: "GET" | "PUT" | "POST" | "DELETE";
  path: string;
  id: string;
  summary: string;
  query?: z.ZodObject;
  body?: z.ZodType;
  /** With none, the answer is 204. */
  response?: z.ZodType;
  /** Returns the response, or the value to send as JSON. */
  run(call: Call): Promise<unknown>;
}

const TENANT = "/:kind/:slug";
const MEMBER = `${TENANT}/members/:id`;

async function show(call: Call): Promise<schemas.TenantView> {
  return viewTenant(call.config, await getTenant(call, call.key()));
}

async function idpTenantIn(call: Call): Promise<TenantRecord> {
  return (await getTenant(call, call.key())).idpTenant;
}

function withoutReadOnlyFields(body: unknown): unknown {
  if (typeof body !== "object" || body === null || Array.isArray(body)) return body;
  return Object.fromEntries(Object.entries(body).filter(([name]) => !Object.hasOwn(schemas.readOnlyFields, name)));
}

function onMember(method: Operation["method"], path: string, action: MemberAction, summary: string): Operation {
  const run = async (call: Call): Promise<void> => actOnMember(call, await idpTenantIn(call), call.param("id"), action);
  return { method, path: MEMBER + path, id: `${action}Member`, summary, run };
}

export const OPERATIONS: Operation[] = [
  {
    method: "GET",
    path: "/status",
    id: "getStatus",
    summary: "Show the deployment's variables",
    response: schemas.deploymentStatus,
    run: async ({ config: { base, tenantDomain, admin, hasPreviousMasterKey } }) => ({
      baseUrl: base.origin,
      tenantDomain,
      adminUrl: admin?.origin ?? null,
      hasPreviousMasterKey,
    }),
  },
  {
    method: "GET",
    path: "/:kind",
    id: "listTenants",
    summary: "List organizations or enterprises",
    query: schemas.tenantFilter,
    response: schemas.pageOf(schemas.tenantView),
    async run(call) {
      const { limit, cursor } = validate(schemas.tenantFilter, call.query);
      const page = await listTenants(call, call.kind, limit, cursor);
      return { ...page, items: page.items.map((tenant) => viewTenant(call.config, tenant)) };
    },
  },
  { method: "GET", path: TENANT, id: "getTenant", summary: "Show a tenant", response: schemas.tenantView, run: show },
  {
    method: "PUT",
    path: TENANT,
    id: "putTenant",
    summary: "Create a tenant (201), or replace all of its settings (200)",
    body: settingsSchema,
    response: schemas.tenantView,
    async run(call) {
      const { created } = await applySettings(call, call.key(), withoutReadOnlyFields(call.body));
      return json(await show(call), created ? 201 : 200);
    },
  },
  {
    method: "DELETE",
    path: TENANT,
    id: "deleteTenant",
    summary: "Delete a tenant, with its keys, members, sessions and audit log",
    run: (call) => deleteTenant(call, call.key()),
  },
  {
    method: "POST",
    path: `${TENANT}/idp/refresh`,
    id: "refreshMetadata",
    summary: "Read idp.metadataUrl again now",
    response: schemas.tenantView,
    run: (call) => changeTenant(call, call.key(), (tenant) => tenant.refreshMetadata()).then(() => show(call)),
  },
  {
    method: "POST",
    path: `${TENANT}/keys`,
    id: "addKey",
    summary: "Add a SAML or token key beside the current one",
    body: schemas.newKey,
    response: schemas.tenantView,
    async run(call) {
      const { use } = validate(schemas.newKey, call.body);
      await changeTenant(call, call.key(), (tenant) => tenant.addKey(use));
      return show(call);
    },
  },
  {
    method: "DELETE",
    path: `${TENANT}/keys/:id`,
    id: "removeKey",
    summary: "Retire a key",
    run: (call) => changeTenant(call, call.key(), (tenant) => tenant.removeKey(call.param("id"))),
  },
  {
    method: "GET",
    path: `${TENANT}/members`,
    id: "listMembers",
    summary: "List or look up members",
    query: schemas.memberFilter,
    response: schemas.pageOf(schemas.memberSummary),
    run: async (call) => listMembers(call, await idpTenantIn(call), validate(schemas.memberFilter, call.query)),
  },
  {
    method: "GET",
    path: MEMBER,
    id: "getMember",
    summary: "Show a member, with their profile and sessions",
    response: schemas.memberView,
    run: async (call) => getMember(call, await idpTenantIn(call), call.param("id")),
  },
  onMember("DELETE", "", "unlink", "Unlink a member: end their sessions, erase their profile and free their username"),
  onMember("DELETE", "/sessions", "revoke", "End all of a member's sessions"),
  onMember("POST", "/suspend", "suspend", "End a member's sessions and refuse their sign-ins"),
  onMember("POST", "/restore", "restore", "Let a suspended member sign in again"),
  {
    method: "DELETE",
    path: `${MEMBER}/sessions/:sid`,
    id: "endSession",
    summary: "End one session",
    run: async (call) => endSession(call, await idpTenantIn(call), call.param("id"), call.param("sid")),
  },
  {
    method: "DELETE",
    path: `${TENANT}/sessions`,
    id: "endAllSessions",
    summary: "End every session of the tenant",
    run: async (call) => endAllSessions(call, await getTenant(call, call.key())),
  },
  {
    method: "POST",
    path: `${TENANT}/licenses/reconcile`,
    id: "reconcileLicenses",
    summary: "Match another product's users to members by email, and count unique people",
    body: schemas.otherUsers,
    response: schemas.reconciliation,
    run: async (call) => reconcile(call, await idpTenantIn(call), validate(schemas.otherUsers, call.body).users),
  },
  {
    method: "GET",
    path: `${TENANT}/audit`,
    id: "listEvents",
    summary: "Read the audit log, newest first",
    query: schemas.auditFilter,
    response: schemas.pageOf(schemas.auditEvent),
    async run(call) {
      const filter = validate(schemas.auditFilter, call.query);
      const tenant = await getTenant(call, call.key());
      const asLines = filter.format
        ? filter.format === "jsonl"
        : /ndjson|jsonl/.test(call.request.headers.get("Accept") ?? "");
      return asLines
        ? content(exportEvents(call, tenant, filter), "application/x-ndjson")
        : listEvents(call, tenant, filter);
    },
  },
];
