/** The origin "self": the handler that follows the middleware, in the same Worker. */
import { decodeJwt } from "jose";
import { Refusal } from "../../platform/refusal.ts";
import { mayClimb } from "../../state/tenants/paths.ts";
import type { Principal } from "../gate/principal.ts";
import type { AppContext } from "../http/context.ts";
import type { Destination } from "./destination.ts";
import type { TokenClaims } from "./identity.ts";

/** The claims of the origin's JWT, with all of the groups. `groups_overflow` then means that the IdP did not send them. */
export type Identity = TokenClaims;

export type SelfHandler = (request: Request, identity: Identity | null) => Promise<Response>;

export const NO_SELF_HANDLER =
  'The origin "self" needs a Worker that uses the samlgate/hono middleware. This is the stock Worker, which has no handler of its own.';

export function atSelf(
  context: AppContext,
  handler: SelfHandler | undefined,
  principal: Principal | null,
): Destination {
  const { request, url, app } = context;
  if (!handler) throw new Refusal("misconfigured", { problem: NO_SELF_HANDLER });
  // The Worker's router has already chosen a handler by the path as it was sent, and the gate judged the resolved one.
  const sent = /^[^/]*\/\/[^/]*([^?]*)/.exec(request.url)?.[1] ?? "";
  if (sent !== url.pathname && (mayClimb(sent) || /\\|\/(\.|%2e)(\/|$)/i.test(sent))) throw new Refusal("bad_path");
  return {
    name: "self",
    base: app.publicOrigin,
    init: { cf: request.cf, signal: request.signal },
    send: (outgoing) => handler(outgoing, principal && identityOf(outgoing, principal)),
  };
}

/** Read back from the JWT that we have just attached, so the two agree and each request gets its own copy. */
function identityOf({ headers }: Request, { member }: Principal): Identity {
  const { groups_overflow: _, ...claims } = decodeJwt<TokenClaims>(headers.get("X-Samlgate-Assertion") ?? "");
  const { groups = [], groupsUnknown } = member?.profile ?? {};
  return { ...claims, groups: [...groups], ...(groupsUnknown && { groups_overflow: true }) };
}
