/** Finds every way in which an administrator or an IdP can send a body, so that a new one is tested unasked. */
import { OPERATIONS } from "../../src/admin/api/operations.ts";
import { TENANT_ROUTES } from "../../src/admin/console/tenant-routes.ts";
import { PORTAL_ROUTES } from "../../src/admin/portal/routes.ts";

const posted = (routes) => routes.filter(({ method }) => method === "POST");

export const WRITES = OPERATIONS.filter(({ method }) => method !== "GET");
export const CONSOLE_FORMS = posted(TENANT_ROUTES);
export const PORTAL_FORMS = posted(PORTAL_ROUTES);

/** A route's path for this tenant. Other parameters are taken from `params`, or name nothing. */
export function pathIn(key, path, params = {}) {
  return path.replace("/:kind/:slug", `/${key}`).replace(/:(\w+)/g, (_, name) => params[name] ?? "none");
}

/** For each list in a JSON Schema, its maximum and a function that makes a whole document around such a list. */
export function* listsIn(schema, wrap = (list) => list, name = "") {
  for (const option of [...(schema.anyOf ?? []), ...(schema.oneOf ?? [])]) yield* listsIn(option, wrap, name);
  if (schema.type === "array") {
    yield { name, most: schema.maxItems ?? (schema.items ? undefined : schema.prefixItems?.length), wrap };
    if (schema.items) yield* listsIn(schema.items, (list) => wrap(`[${list}]`), `${name}[0]`);
  }
  const properties = Object.entries(schema.properties ?? {});
  const constants = properties.flatMap(([key, part]) =>
    "const" in part ? `"${key}":${JSON.stringify(part.const)},` : [],
  );
  if (schema.additionalProperties instanceof Object) properties.push(["any", schema.additionalProperties]);
  for (const [key, part] of properties) {
    yield* listsIn(part, (list) => wrap(`{${constants.join("")}"${key}":${list}}`), name ? `${name}.${key}` : key);
  }
}
