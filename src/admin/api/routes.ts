import { type Context, Hono } from "hono";
import { getPathNoStrict } from "hono/utils/url";
import type * as z from "zod";
import { messageOf, quote } from "../../base/diagnosis.ts";
import { parseJson } from "../../base/json.ts";
import { decodeText } from "../../base/text.ts";
import { bearerToken } from "../../edge/http/client.ts";
import type { RequestContext } from "../../edge/http/context.ts";
import { readChecked } from "../../edge/http/own-routes.ts";
import { json, problem } from "../../edge/http/responses.ts";
import { log } from "../../platform/log.ts";
import { Refusal, refuseField, toRefusal } from "../../platform/refusal.ts";
import { validate } from "../../platform/validate.ts";
import { KINDS, type Kind, splitPath, type TenantKey, tenantKey } from "../../state/tenants/names.ts";
import { type Precondition, requirePrecondition } from "../../state/tenants/write.ts";
import { isWellFormed } from "../../state/tokens/format.ts";
import { authorize } from "../access.ts";
import { type Authenticated, authenticate, requireAdminToken } from "../credentials.ts";
import { getTenant, type TenantDetails } from "../tenants/tenants.ts";
import { describeApi } from "./openapi.ts";
import type { Operation } from "./operation.ts";
import { OPERATIONS } from "./operations.ts";

type Api = { Bindings: RequestContext };

/** The API has two addresses, and takes a path with or without a final slash. */
const getPath = (request: Request): string => getPathNoStrict(request).replace(/^\/\.samlgate/, "");

const api = new Hono<Api>({ getPath }).basePath("/api/v1");

// The path names no tenant that could vouch for an admin token, and the description is no secret.
api.get("/openapi.json", async (c) => {
  const token = bearerToken(c.req.raw);
  if (!isWellFormed(token ?? "", "admin")) await requireAdminToken(c.env, token);
  return json(describeApi(c.env.config));
});
for (const kind of KINDS) {
  for (const operation of OPERATIONS) {
    api.on(operation.method, operation.path.replace(":kind", kind), (c) => run(c, operation, kind));
  }
  for (const { path } of OPERATIONS)
    api.all(path.replace(":kind", kind), (c) => accessOf(c).then(() => notAllowed(path)));
}
api.all("*", async (c) => {
  await accessOf(c);
  return problem("not_found", { detail: "The API has no such path. /api/v1/openapi.json lists them." });
});
api.onError((error) => {
  const { code, message, fields } = toRefusal(error);
  if (code === "unavailable") log({ event: "refusal", code, message });
  return problem(code, { detail: message, errors: fields.length > 0 ? fields : undefined });
});

function accessOf({ env, req }: Context<Api>): Promise<Authenticated> {
  return authenticate(env, bearerToken(req.raw), splitPath(req.path.slice("/api/v1".length))?.key ?? null);
}

async function run(c: Context<Api>, operation: Operation, kind: Kind): Promise<Response> {
  const param = (name: string): string => c.req.param(name) ?? "";
  const named = tenantKey(kind, param("slug"));
  const { maxBodyMiB = 1 } = operation;
  const [access, bytes] = await readChecked(c.req.raw, maxBodyMiB * 1024 * 1024, async () => {
    const found = await accessOf(c);
    authorize(found, operation, named);
    return found;
  });
  if (!bytes) throw new Refusal("too_large", { problem: `The request's body is over ${maxBodyMiB} MiB.` });
  const admin = { ...c.env, ...access };
  const key = (): TenantKey => {
    if (named) return named;
    if (operation.method !== "PUT") throw new Refusal("not_found", { problem: "There is no such tenant." });
    throw refuseField("invalid_request", "slug", "Must be a DNS label: up to 63 letters, digits and inner hyphens.");
  };
  const precondition = operation.method === "GET" ? {} : readPrecondition(c.req.raw.headers);
  let details = access.ownTenant;
  const tenant = async (): Promise<TenantDetails> => {
    details ??= await getTenant(admin, key());
    requirePrecondition(precondition, details.record);
    return details;
  };
  // Some operations never read the tenant, and a PUT may be making it.
  if (!["GET", "PUT"].includes(operation.method) && c.req.header("If-Match") !== undefined) await tenant();
  const sent = operation.body && readJson(bytes, operation.body);
  const query = (): unknown => operation.query && validate(operation.query, c.req.query());
  const body = (): unknown => operation.body && validate(operation.body, sent);
  const result = await operation.run({ ...admin, kind, key, tenant, precondition, param, query, body, sent });
  if (result instanceof Response) return result;
  return operation.response ? json(result, operation.statuses?.[0]) : new Response(null, { status: 204 });
}

/** Cloudflare marks an ETag as weak when it compresses a reply, so `W/` is ignored. A bare revision is taken too. */
const ENTITY_TAG = /^(?:(?:W\/)?"([^"]*)"|(\d+))$/;

function readPrecondition(headers: Headers): Precondition {
  return { ifMatch: readTags(headers, "If-Match"), ifNoneMatch: readTags(headers, "If-None-Match") };
}

function readTags(headers: Headers, name: string): Precondition["ifMatch"] {
  const text = headers.get(name);
  if (text === null) return undefined;
  if (text === "*") return text;
  return text.split(",").map((tag) => {
    const match = ENTITY_TAG.exec(tag.trim());
    if (!match)
      throw refuseField("invalid_request", name, 'Must be * or a revision in quotes, such as "1767225600000".');
    return match[1] ?? match[2] ?? "";
  });
}

function readJson(bytes: Uint8Array, schema: z.ZodType): unknown {
  if (bytes.length === 0 && schema.safeParse(undefined).success) return undefined;
  const text = decodeText(bytes);
  try {
    return parseJson(text);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    throw new Refusal("invalid_request", {
      problem: "The request's body is not JSON.",
      received: quote(messageOf(error)),
    });
  }
}

function notAllowed(path: string): Response {
  const allowed = OPERATIONS.filter((operation) => operation.path === path)
    .map(({ method }) => method)
    .join(", ");
  const response = problem("method_not_allowed", { detail: `This path takes ${allowed}.` });
  response.headers.set("Allow", allowed);
  return response;
}

export function serveApi(context: RequestContext): Response | Promise<Response> {
  return api.fetch(context.request, context);
}
