import type { Env } from "../objects/env.ts";
import type { Config } from "../platform/config.ts";
import type { ProtectedApp } from "../tenants/apps.ts";

/** One request, and what is known about it so far. */
export interface RequestContext {
  request: Request;
  url: URL;
  env: Env;
  config: Config;
  app: ProtectedApp | null;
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
