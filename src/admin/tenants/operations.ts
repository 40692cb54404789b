import type { Kind } from "../../policy/names.ts";
import { settingsSchema } from "../../policy/schema.ts";
import type { Change } from "../../state/objects/tenant-settings.ts";
import { type Call, operation, TENANT } from "../api/operation.ts";
import { previewSettings } from "./notices.ts";
import {
  deploymentStatus,
  newKey,
  preview,
  readOnlyFields,
  tenantFilter,
  tenantPageOf,
  tenantView,
  viewTenant,
} from "./tenant-view.ts";
import { changeTenant, findTenant, listTenants, type TenantDetails } from "./tenants.ts";
import { type Edit, writeSettings } from "./write.ts";

async function change(call: Call, what: Change): Promise<TenantDetails> {
  return changeTenant(call, await call.tenant(), what, call.precondition);
}

/** All of the settings. The fields that a reply adds are ignored. */
function replacement({ precondition }: Call, sent: unknown): Omit<Edit, "target"> {
  const isObject = typeof sent === "object" && sent !== null && !Array.isArray(sent);
  const given = isObject && Object.entries(sent).filter(([name]) => !Object.hasOwn(readOnlyFields, name));
  return { patch: given ? Object.fromEntries(given) : sent, onto: "nothing", precondition };
}

/** Room for the largest metadata file as a JSON string. */
const WITH_METADATA_MIB = 10;

export const TENANT_OPERATIONS = {
  getStatus: operation({
    method: "GET",
    path: "/status",
    summary: "Show the deployment's variables",
    output: deploymentStatus,
    run: async ({ config: { base, tenantDomain, admin, hasPreviousMasterKey } }) => ({
      baseUrl: base.origin,
      tenantDomain,
      adminUrl: admin?.origin ?? null,
      hasPreviousMasterKey,
    }),
  }),
  listTenants: operation({
    method: "GET",
    path: "/:kind",
    summary: "List organizations or enterprises",
    input: tenantFilter,
    output: tenantPageOf(tenantView),
    async run(call, { limit, cursor }) {
      const page = await listTenants(call, call.params.kind as Kind, limit, cursor);
      return { ...page, items: await Promise.all(page.items.map((tenant) => viewTenant(call, tenant))) };
    },
  }),
  getTenant: operation({
    method: "GET",
    path: TENANT,
    summary: "Show a tenant",
    scopes: ["read"],
    output: tenantView,
    run: async (call) => viewTenant(call, await call.tenant()),
  }),
  putTenant: operation({
    method: "PUT",
    path: TENANT,
    summary: "Create a tenant (201), or replace all of its settings (200)",
    uncheckedInput: settingsSchema,
    maxBodyMiB: WITH_METADATA_MIB,
    output: tenantView,
    statuses: [200, 201],
    async run(call, sent) {
      const [key, edit] = [call.key(), { ...replacement(call, sent), target: "live" } as const];
      const { created, tenant } = await writeSettings(call, key, await findTenant(call, key), edit);
      if (created) call.reply.status = 201;
      return viewTenant(call, await tenant());
    },
  }),
  previewTenant: operation({
    method: "POST",
    path: `${TENANT}/preview`,
    summary: "Say what a PUT of these settings would do, and change nothing",
    uncheckedInput: settingsSchema,
    maxBodyMiB: WITH_METADATA_MIB,
    output: preview,
    run: async (call, sent) =>
      previewSettings(call, call.key(), await findTenant(call, call.key()), replacement(call, sent)),
  }),
  putIdp: operation({
    method: "PUT",
    path: `${TENANT}/idp`,
    summary: "Replace the idp setting alone",
    scopes: ["idp"],
    uncheckedInput: settingsSchema.shape.idp.unwrap(),
    maxBodyMiB: WITH_METADATA_MIB,
    output: tenantView,
    async run(call, idp) {
      const edit = { patch: { idp }, onto: "live", target: "live", precondition: call.precondition } as const;
      const saved = await writeSettings(call, call.key(), await call.tenant(), edit);
      return viewTenant(call, await saved.tenant());
    },
  }),
  refreshMetadata: operation({
    method: "POST",
    path: `${TENANT}/idp/refresh`,
    summary: "Read idp.metadataUrl again now",
    scopes: ["idp"],
    output: tenantView,
    run: async (call) => viewTenant(call, await change(call, { kind: "refresh" })),
  }),
  addKey: operation({
    method: "POST",
    path: `${TENANT}/keys`,
    summary: "Add a SAML, token or OpenID Connect key beside the current one",
    input: newKey,
    output: tenantView,
    run: async (call, { use }) => viewTenant(call, await change(call, { kind: "addKey", use })),
  }),
  removeKey: operation({
    method: "DELETE",
    path: `${TENANT}/keys/:id`,
    summary: "Retire a key",
    run: (call) => change(call, { kind: "removeKey", id: call.params.id }),
  }),
};
