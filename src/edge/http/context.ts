/** What is known about a request, from its arrival to the principal that the gate yields. */
import type { Config } from "../../platform/config.ts";
import type { ProtectedApp } from "../../policy/apps.ts";
import type { Caller } from "../../policy/evaluate.ts";
import type { Env } from "../../state/objects/env.ts";
import type { MemberSnapshot } from "../../state/sessions/session.ts";

/** The part of a Worker's execution context that keeps work going after the response is sent or the client has left. */
export interface Background {
  waitUntil(work: Promise<unknown>): void;
}

/** Which method a body may name in a field. One that names any counts as every method, and DELETE also reaches below its path. */
export type BodyMethod = "none" | "other" | "delete";

/**
 * The claims of the origin's JWT. The handler after the middleware gets them with all of the groups, so for it
 * `groups_overflow` means that the IdP did not send them.
 */
export interface Identity {
  iss: string;
  aud: string;
  sub: string;
  sid: string;
  credential: Caller["credential"];
  /** Absent when the caller is no member. */
  member_id?: string;
  /** With the credential "oauth_token", the client that acts for the member. */
  client_id?: string;
  iat: number;
  exp: number;
  email?: string;
  emails: string[];
  name?: string;
  preferred_username?: string;
  groups: string[];
  groups_overflow?: true;
  acr?: string;
  auth_time?: number;
  attributes?: Record<string, string[]>;
}

/** One request, and what is known about it so far. The Hono app is called with it. */
export interface RequestContext extends Background {
  request: Request;
  url: URL;
  env: Env;
  /** The handler after the middleware, to which the origin "self" leads. The stock Worker has none. */
  self?: (request: Request, identity: Identity | null) => Promise<Response>;
  /** Whether a path is that of one of our own routes at that app, and if so whether a person can stay there. */
  routeAt(app: ProtectedApp, pathname: string): "page" | "endpoint" | null;
  /** In lower case. Asking the runtime for a header is slow, even for one that is absent, so they are listed once. */
  headerNames: string[];
  config: Config;
  /** Null until `resolveApp` has looked, and when there is none. */
  app: ProtectedApp | null;
  /** For a request to a tenant's own app on the base host, the root app if the browser may have its cookies. */
  rootApp?: ProtectedApp | null;
  /** Set once a POST's body has been searched. Until then, it counts as "other". */
  bodyNames?: BodyMethod;
  /** Set for a refusal that comes after the origin has had the start of the body. */
  isBodyUnderWay?: true;
  /** Where "Try again" leads, once the page that the person wanted is known. */
  retryUrl?: string;
  /** Whom a refusal names in the audit log, once a signature or a session has said who it is. */
  nameId?: string;
}

export interface AppContext extends RequestContext {
  app: ProtectedApp;
}

export function hasApp(context: RequestContext): context is AppContext {
  return context.app !== null;
}

/** For an app that was looked up again. A tenant that was deleted and made again, or that took over the host, is another. */
export function isSameApp({ url, tenant, idpTenant }: ProtectedApp, other: ProtectedApp): boolean {
  return (
    url === other.url && tenant.instance === other.tenant.instance && idpTenant.instance === other.idpTenant.instance
  );
}

/** The types of the Hono context in app.ts and in our own routes. */
export interface HttpEnv {
  Bindings: RequestContext;
}

// What the gate yields. Rules, headers and the JWT read this, and know nothing of how it was proved.

/** A caller who has proved who they are. */
export interface Principal extends Caller {
  member: MemberSnapshot | null;
  /** The OAuth client that acts for the member. */
  clientId?: string;
  /** It changes whenever `member` does, so that a JWT is reused only while it is true. */
  revision: number;
  expiresAt: number;
  /**
   * Asks again, for a connection that outlives its request. `app` is the same app, as it is set up by then. The result
   * is null once the credential has ended, and a failure to find out is thrown.
   */
  recheck(app: ProtectedApp): Promise<Principal | null>;
}

/** Only a private request needs a principal. */
export type Access = "private" | "public" | "preflight";
