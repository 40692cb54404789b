/** SCIM at the edge: it drops what has no token of the tenant's, and hands the rest to the Tenant object. */
import { sha256Hex } from "../base/hash.ts";
import { SECOND } from "../base/time.ts";
import { readChecked } from "../platform/body.ts";
import { expiringCache } from "../platform/cache.ts";
import { toRefusal } from "../platform/refusal.ts";
import { isHome, type ProtectedApp } from "../policy/apps.ts";
import { scimUrlOf } from "../policy/names.ts";
import { LIMITS, ScimError } from "../protocol/scim/errors.ts";
import { wasMintedBy } from "../state/credentials/secrets.ts";
import { describeFault } from "../state/credentials/verify.ts";
import { tenantObject } from "../state/objects/env.ts";
import { errorReply, type SentReply } from "../state/scim/request.ts";
import { bearerToken } from "./http/client.ts";
import type { RequestContext } from "./http/context.ts";
import { scimEndpoint } from "./http/own-routes.ts";
import { reportRefusal } from "./http/refuse.ts";
import { content } from "./http/responses.ts";

/** By token. A client that goes on after a 401 or a 429 is answered from here for a second, and spares the object. */
const refused = expiringCache<SentReply>(1000, SECOND);

export async function serveScim(context: RequestContext): Promise<Response> {
  const { status, body, headers = {} } = await answer(context).catch((error) => failure(context, error));
  // OneLogin accepts only the plain type.
  const accept = context.request.headers.get("Accept")?.toLowerCase() ?? "";
  const plain = accept.includes("application/json") && !accept.includes("application/scim+json");
  const response = content(body, plain ? "application/json" : "application/scim+json", status);
  for (const [name, value] of Object.entries(headers)) response.headers.set(name, value);
  return response;
}

async function answer(context: RequestContext): Promise<SentReply> {
  const { request, url, env, config } = context;
  const first = await admit(context);
  const earlier = refused.get(first.token);
  if (earlier) return earlier;

  const most = /^\/+groups/i.test(first.path) ? LIMITS.groupBody : LIMITS.userBody;
  const [{ app, path, token }, body] = await readChecked(request, most, () => admit(context), first);
  if (!body) throw new ScimError("tooLarge", `The body has more than ${most} bytes.`, "Send it in several requests.");
  const base = scimUrlOf(config, app.tenant);
  const call = { token, base, method: request.method, path, query: url.search, body };
  const reply = await tenantObject(env, app.tenant.key).scim.serve(call);
  if (reply.status === 401 || reply.status === 429) refused.set(token, reply);
  return reply;
}

/** Whether the token is still live is for the Tenant object to say. */
async function admit(context: RequestContext): Promise<{ app: ProtectedApp; path: string; token: string }> {
  const endpoint = await scimEndpoint(context);
  if (!endpoint) throw new ScimError("notFound", "This tenant does not have SCIM.", "Turn on its scim setting.");
  const token = tokenHash(context.request, endpoint.app);
  context.app = endpoint.app;
  return { ...endpoint, token };
}

function tokenHash(request: Request, app: ProtectedApp): string {
  const text = bearerToken(request) ?? "";
  if (!wasMintedBy(app.tenant, "scim", text)) {
    throw new ScimError("unauthorized", describeFault("scim", { reason: "unknown" }), "Send it as a Bearer token.");
  }
  if (!isHome(app)) {
    const problem = "This organization signs in through its enterprise, so it has no members of its own.";
    throw new ScimError("unauthorized", problem, "Provision the enterprise instead.");
  }
  return sha256Hex(text);
}

async function failure(context: RequestContext, error: unknown): Promise<SentReply> {
  if (error instanceof ScimError) return errorReply(error);
  const reference = await reportRefusal(context, toRefusal(error));
  const problem = `The request could not be finished. The audit log has the cause under ${reference}.`;
  return errorReply(new ScimError("unavailable", problem, "Send it again."));
}
