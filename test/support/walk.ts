/** Finds every way in which an administrator or an IdP can send a body, so that a new one is tested unasked. */
import { bodyOf } from "../../src/admin/api/openapi.ts";
import { OPERATIONS } from "../../src/admin/api/operations.ts";
import { TENANT_ROUTES } from "../../src/admin/console/console.tsx";
import { PORTAL_ROUTES } from "../../src/admin/portal/portal.tsx";

const posted = (routes) => routes.filter(({ method }) => method === "POST");

export const WRITES = Object.entries(OPERATIONS)
  .filter(([, { method }]) => method !== "GET")
  .map(([id, operation]) => ({ ...operation, id, body: bodyOf(operation) }));
export const CONSOLE_FORMS = posted(TENANT_ROUTES);
export const PORTAL_FORMS = posted(PORTAL_ROUTES);

/** A route's path for this tenant. Other parameters are taken from `params`, or name nothing. */
export function pathIn(key, path, params = {}) {
  return path.replace("/:kind/:slug", `/${key}`).replace(/:(\w+)/g, (_, name) => params[name] ?? "none");
}
