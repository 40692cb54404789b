import type { Env } from "../objects/env.ts";
import type { Config } from "../platform/config.ts";
import type { Site } from "../tenants/apps.ts";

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
