import * as z from "zod";
import type { Config } from "../../platform/config.ts";
import { KINDS } from "../../policy/names.ts";
import { tenantView } from "../tenants/tenant-view.ts";
import { type Operation, problemDetails } from "./operation.ts";
import { OPERATIONS } from "./operations.ts";

const PRECONDITIONS = Object.entries({
  "If-Match": "The tenant's ETag. If the tenant has changed since, nothing is done and the answer is 412.",
  "If-None-Match": "With *, nothing is done and the answer is 412 if the tenant exists.",
}).map(([name, description]) => ({ name, in: "header", description, schema: { type: "string" } }));

const ETAG = { ETag: { description: "The tenant's revision, in quotes.", schema: { type: "string" } } };

export function describeApi({ base }: Config): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const [id, operation] of Object.entries<Operation>(OPERATIONS)) {
    for (const kind of operation.path.includes(":kind") ? KINDS : [""]) {
      const path = `/api/v1${operation.path.replace(":kind", kind).replace(/:(\w+)/g, "{$1}")}`;
      const described = describeOperation(kind ? `${kind}.${id}` : id, operation, path);
      paths[path] = { ...paths[path], [operation.method.toLowerCase()]: described };
    }
  }
  return {
    openapi: "3.1.0",
    info: { title: "samlgate admin API", version: "1" },
    servers: [
      { url: `${base.origin}/.samlgate`, description: "Always the admin API" },
      { url: base.origin, description: "With an app at BASE_URL, only for requests that bear an admin token" },
    ],
    security: [{ adminToken: [] }],
    components: {
      securitySchemes: {
        adminToken: { type: "http", scheme: "bearer", description: "The Worker's ADMIN_TOKEN." },
        tenantToken: {
          type: "http",
          scheme: "bearer",
          description: "An admin token of the tenant in the path. Every scope includes read.",
        },
      },
      responses: {
        problem: {
          description: "RFC 9457 problem details",
          content: media("application/problem+json", problemDetails, "output"),
        },
      },
    },
    paths,
  };
}

function describeOperation(operationId: string, operation: Operation, path: string): object {
  const { method, summary, input, output, statuses = [200], scopes = [] } = operation;
  const body = bodyOf(operation);
  const inPath = [...path.matchAll(/{(\w+)}/g)].map(([, name]) => ({
    name,
    in: "path",
    required: true,
    schema: { type: "string" },
  }));
  const inQuery = Object.entries(!body && input instanceof z.ZodObject ? input.shape : {}).map(([name, schema]) => ({
    name,
    in: "query",
    schema: jsonSchema(schema, "output"),
  }));
  const success = output && {
    description: "Done",
    headers: output === tenantView ? ETAG : undefined,
    content: media("application/json", output, "output"),
  };
  const conditional = method !== "GET" && path.includes("{slug}");
  return {
    operationId,
    summary,
    // A set-up link opens only the portal.
    security: [{ adminToken: [] }, ...scopes.flatMap((scope) => (scope === "setup" ? [] : { tenantToken: [scope] }))],
    parameters: [...inPath, ...inQuery, ...(conditional ? PRECONDITIONS : [])],
    requestBody: body && {
      required: !body.safeParse(undefined).success,
      content: media("application/json", body, "input"),
    },
    responses: {
      ...(success ? Object.fromEntries(statuses.map((status) => [status, success])) : { 204: { description: "Done" } }),
      ...(conditional && { 412: { $ref: "#/components/responses/problem", description: "The code is stale" } }),
      default: { $ref: "#/components/responses/problem" },
    },
  };
}

export function bodyOf({ method, input, uncheckedInput }: Operation): z.ZodType | undefined {
  return method === "GET" || method === "DELETE" ? undefined : (input ?? uncheckedInput);
}

function media(type: string, schema: z.ZodType, io: "input" | "output"): object {
  return { [type]: { schema: jsonSchema(schema, io) } };
}

function jsonSchema(schema: z.ZodType, io: "input" | "output"): object {
  return { ...z.toJSONSchema(schema, { io }), $schema: undefined };
}
