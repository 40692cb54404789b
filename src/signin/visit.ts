import type { MemberEnv } from "../members/sessions.ts";
import type { Config } from "../runtime/config.ts";
import type { Stub } from "../tenants/env.ts";
import type { Site } from "../tenants/sites.ts";
import type { Login } from "./login-object.ts";

/** The Worker's bindings, variables and secrets. */
export interface Env extends MemberEnv {
  LOGIN: {
    newUniqueId(): DurableObjectId;
    idFromString(id: string): DurableObjectId;
    get(id: DurableObjectId): Stub<Login>;
  };
}

/** One request, and what is known about it so far. */
export interface Visit {
  request: Request;
  url: URL;
  env: Env;
  config: Config;
  site: Site | null;
  /** Where "Try again" leads, once the page that the person wanted is known. */
  retryUrl?: string;
  /** Whom a refusal names in the audit log, once a signature or a session has said who it is. */
  nameId?: string;
}

export interface SiteVisit extends Visit {
  site: Site;
}

export function hasSite(visit: Visit): visit is SiteVisit {
  return visit.site !== null;
}
