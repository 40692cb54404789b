import { type Context, Hono } from "hono";
import { getPathNoStrict } from "hono/utils/url";
import type * as z from "zod";
import { messageOf, quote } from "../../base/diagnosis.ts";
import { parseJson } from "../../base/json.ts";
import { decodeText } from "../../base/text.ts";
import { bearerToken } from "../../edge/http/client.ts";
import type { RequestContext } from "../../edge/http/context.ts";
import { json, problem } from "../../edge/http/responses.ts";
import { readChecked } from "../../platform/body.ts";
import { log } from "../../platform/log.ts";
import { Refusal, refuseField, toRefusal } from "../../platform/refusal.ts";
import { KINDS, type Kind, splitPath, tenantKey } from "../../policy/names.ts";
import { isWellFormed } from "../../state/credentials/secrets.ts";
import type { Precondition } from "../../state/tenants/write.ts";
import { authorize } from "../access.ts";
import { type Authenticated, authenticate, requireAdminToken } from "../credentials.ts";
import { type TenantView, tenantView } from "../tenants/tenant-view.ts";
import { bodyOf, describeApi } from "./openapi.ts";
import type { Operation } from "./operation.ts";
import { OPERATIONS, prepareCall } from "./operations.ts";

type Api = { Bindings: RequestContext };

/** The API has two addresses, and takes a path with or without a final slash. */
const getPath = (request: Request): string => getPathNoStrict(request).replace(/^\/\.samlgate/, "");

const ALL = Object.values<Operation>(OPERATIONS);

const api = new Hono<Api>({ getPath }).basePath("/api/v1");

// The path names no tenant that could vouch for an admin token, and the description is no secret.
api.get("/openapi.json", async (c) => {
  const token = bearerToken(c.req.raw);
  if (!isWellFormed(token ?? "", "admin")) await requireAdminToken(c.env, token);
  return json(describeApi(c.env.config));
});
for (const kind of KINDS) {
  for (const operation of ALL) {
    api.on(operation.method, operation.path.replace(":kind", kind), (c) => run(c, operation, kind));
  }
  for (const { path } of ALL) api.all(path.replace(":kind", kind), (c) => accessOf(c).then(() => notAllowed(path)));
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
  const params: Record<string, string> = { ...c.req.param(), kind };
  const { maxBodyMiB = 1 } = operation;
  const [access, bytes] = await readChecked(c.req.raw, maxBodyMiB * 1024 * 1024, async () => {
    const found = await accessOf(c);
    // A body is not read for someone who will be refused.
    authorize(found, operation, tenantKey(kind, params.slug));
    return found;
  });
  if (!bytes) throw new Refusal("too_large", { problem: `The request's body is over ${maxBodyMiB} MiB.` });
  const body = bodyOf(operation);
  const [call, input] = await prepareCall({ ...c.env, ...access }, operation, {
    params,
    precondition: operation.method === "GET" ? {} : readPrecondition(c.req.raw.headers),
    input: body ? readJson(bytes, body) : c.req.query(),
    tenant: access.ownTenant,
  });
  const streamed = await operation.stream?.(call, input);
  if (streamed) return streamed;
  const result = await operation.run(call, input);
  if (!operation.output) return new Response(null, { status: 204 });
  const response = json(result, call.reply.status);
  if (operation.output === tenantView) response.headers.set("ETag", `"${(result as TenantView).status.revision}"`);
  return response;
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
  const allowed = ALL.filter((operation) => operation.path === path)
    .map(({ method }) => method)
    .join(", ");
  const response = problem("method_not_allowed", { detail: `This path takes ${allowed}.` });
  response.headers.set("Allow", allowed);
  return response;
}

export function serveApi(context: RequestContext): Response | Promise<Response> {
  return api.fetch(context.request, context);
}
