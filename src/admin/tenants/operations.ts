import { json } from "../../edge/http/responses.ts";
import type { Change } from "../../state/objects/tenant-settings.ts";
import { settingsSchema } from "../../state/tenants/settings.ts";
import { type Call, type Operation, pageOf, TENANT, typed } from "../api/operation.ts";
import { previewSettings } from "./notices.ts";
import { deploymentStatus, newKey, preview, readOnlyFields, tenantFilter, tenantView } from "./schemas.ts";
import { viewTenant } from "./tenant-view.ts";
import { changeTenant, deleteTenant, findTenant, listTenants, type TenantDetails } from "./tenants.ts";
import { type Edit, writeSettings } from "./write.ts";

async function show(call: Call, tenant: TenantDetails, status = 200): Promise<Response> {
  const response = json(await viewTenant(call, tenant), status);
  response.headers.set("ETag", `"${tenant.record.revision}"`);
  return response;
}

async function change(call: Call, what: Change): Promise<TenantDetails> {
  return changeTenant(call, await call.tenant(), what, call.precondition);
}

/** All of the settings. The fields that a reply adds are ignored. */
function replacement({ sent, precondition }: Call): Omit<Edit, "target"> {
  const isObject = typeof sent === "object" && sent !== null && !Array.isArray(sent);
  const given = isObject && Object.entries(sent).filter(([name]) => !Object.hasOwn(readOnlyFields, name));
  return { patch: given ? Object.fromEntries(given) : sent, onto: "nothing", precondition };
}

/** Room for the largest metadata file as a JSON string. */
const WITH_METADATA_MIB = 10;

export const TENANT_OPERATIONS: Operation[] = [
  {
    method: "GET",
    path: "/status",
    id: "getStatus",
    summary: "Show the deployment's variables",
    response: deploymentStatus,
    run: async ({ config: { base, tenantDomain, admin, hasPreviousMasterKey } }) => ({
      baseUrl: base.origin,
      tenantDomain,
      adminUrl: admin?.origin ?? null,
      hasPreviousMasterKey,
    }),
  },
  typed({
    method: "GET",
    path: "/:kind",
    id: "listTenants",
    summary: "List organizations or enterprises",
    query: tenantFilter,
    response: pageOf(tenantView),
    async run(call) {
      const { limit, cursor } = call.query();
      const page = await listTenants(call, call.kind, limit, cursor);
      return { ...page, items: await Promise.all(page.items.map((tenant) => viewTenant(call, tenant))) };
    },
  }),
  {
    method: "GET",
    path: TENANT,
    id: "getTenant",
    summary: "Show a tenant",
    scopes: ["read"],
    response: tenantView,
    run: async (call) => show(call, await call.tenant()),
  },
  {
    method: "PUT",
    path: TENANT,
    id: "putTenant",
    summary: "Create a tenant (201), or replace all of its settings (200)",
    body: settingsSchema,
    maxBodyMiB: WITH_METADATA_MIB,
    response: tenantView,
    statuses: [200, 201],
    async run(call) {
      const [key, edit] = [call.key(), { ...replacement(call), target: "live" } as const];
      const { created, tenant } = await writeSettings(call, key, await findTenant(call, key), edit);
      return show(call, await tenant(), created ? 201 : 200);
    },
  },
  {
    method: "POST",
    path: `${TENANT}/preview`,
    id: "previewTenant",
    summary: "Say what a PUT of these settings would do, and change nothing",
    body: settingsSchema,
    maxBodyMiB: WITH_METADATA_MIB,
    response: preview,
    run: async (call) => previewSettings(call, call.key(), await findTenant(call, call.key()), replacement(call)),
  },
  {
    method: "DELETE",
    path: TENANT,
    id: "deleteTenant",
    summary: "Delete a tenant, with its keys, members, sessions and audit log",
    run: (call) => deleteTenant(call, call.key(), call.precondition),
  },
  {
    method: "PUT",
    path: `${TENANT}/idp`,
    id: "putIdp",
    summary: "Replace the idp setting alone",
    scopes: ["idp"],
    body: settingsSchema.shape.idp.unwrap(),
    maxBodyMiB: WITH_METADATA_MIB,
    response: tenantView,
    async run(call) {
      const edit = {
        patch: { idp: call.sent ?? null },
        onto: "live",
        target: "live",
        precondition: call.precondition,
      } as const;
      const saved = await writeSettings(call, call.key(), await call.tenant(), edit);
      return show(call, await saved.tenant());
    },
  },
  {
    method: "POST",
    path: `${TENANT}/idp/refresh`,
    id: "refreshMetadata",
    summary: "Read idp.metadataUrl again now",
    scopes: ["idp"],
    response: tenantView,
    run: async (call) => show(call, await change(call, { kind: "refresh" })),
  },
  typed({
    method: "POST",
    path: `${TENANT}/keys`,
    id: "addKey",
    summary: "Add a SAML, token or OpenID Connect key beside the current one",
    body: newKey,
    response: tenantView,
    async run(call) {
      const { use } = call.body();
      return show(call, await change(call, { kind: "addKey", use }));
    },
  }),
  {
    method: "DELETE",
    path: `${TENANT}/keys/:id`,
    id: "removeKey",
    summary: "Retire a key",
    run: (call) => change(call, { kind: "removeKey", id: call.param("id") }),
  },
];
