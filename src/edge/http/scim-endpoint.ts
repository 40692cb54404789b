/** Which tenant's SCIM endpoint a request is for, if any. Every other request for these paths belongs to the app. */

import { isListedApp, type ProtectedApp } from "../../policy/apps.ts";
import { KINDS, SCIM_KINDS, tenantKey } from "../../policy/names.ts";
import { appAt } from "../../state/tenants/find-app.ts";
import type { RequestContext } from "./context.ts";

/** `path` is what follows the tenant's SCIM URL. */
export async function scimEndpoint(context: RequestContext): Promise<{ app: ProtectedApp; path: string } | null> {
  const [, kind, slug, path = ""] = /^\/scim\/v2\/(\w+)\/([^/]+)(\/.*)?$/.exec(context.url.pathname) ?? [];
  const key = tenantKey(
    KINDS.find((one) => SCIM_KINDS[one] === kind),
    slug,
  );
  const app = key && (await appAt(context, new URL(`/${key}`, context.url)));
  return app && app.tenant.key === key && !isListedApp(app) && app.tenant.settings.scim ? { app, path } : null;
}
