/** The Worker's variables and secrets, checked once. Anything missing or weak closes the gate. */
import { LEAST_COMPATIBILITY_DATE } from "../base/command.ts";
import { isSecureEnough, parseOrigin } from "../base/urls.ts";
import { Refusal } from "./refusal.ts";
import { Keyring } from "./seal.ts";

export interface PlatformEnv {
  BASE_URL?: string;
  TENANT_DOMAIN?: string;
  ADMIN_URL?: string;
  ADMIN_TOKEN?: string;
  MASTER_KEY?: string;
  MASTER_KEY_PREVIOUS?: string;
  PUBLISHED: KVNamespace;
  SIGN_IN_LIMIT: RateLimit;
  ADMIN_LIMIT: RateLimit;
}

export interface Config {
  base: URL;
  tenantDomain: string | null;
  admin: URL | null;
  adminToken: string;
  hasPreviousMasterKey: boolean;
  /** Seals what tenants keep at rest. */
  vault: Keyring;
  /** Seals the cookies that belong to no tenant. */
  cookies: Keyring;
}

const BINDINGS = ["PUBLISHED", "TENANT", "REGISTRY", "MEMBER", "LOGIN", "SIGN_IN_LIMIT", "ADMIN_LIMIT"];
const MIN_SECRET_LENGTH = 32;
const DOMAIN = /^[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$/;

const checked = new WeakMap<PlatformEnv, Config>();

export async function configOf(env: PlatformEnv): Promise<Config> {
  if (!checked.has(env)) checked.set(env, await readConfig(env));
  return checked.get(env) as Config;
}

async function readConfig(env: PlatformEnv): Promise<Config> {
  const problems: string[] = [];
  const secret = (name: "ADMIN_TOKEN" | "MASTER_KEY" | "MASTER_KEY_PREVIOUS"): string => {
    const value = env[name];
    if (typeof value === "string" && value.trim().length >= MIN_SECRET_LENGTH) return value;
    problems.push(
      `The secret ${name} is ${value ? "too short" : "missing"}: it needs ${MIN_SECRET_LENGTH} characters or more.`,
    );
    return "";
  };
  const address = (name: "BASE_URL" | "ADMIN_URL", base: URL | null): URL | null => {
    const url = parseOrigin(env[name] ?? "");
    if (url && isSecureEnough(url, base ?? url)) return withPartsRead(url);
    problems.push(`The variable ${name} ${env[name] ? "is not" : "is missing: it must be"} an https URL with no path.`);
    return null;
  };

  const adminToken = secret("ADMIN_TOKEN");
  const masterKey = secret("MASTER_KEY");
  const previous = env.MASTER_KEY_PREVIOUS ? secret("MASTER_KEY_PREVIOUS") : null;
  const base = address("BASE_URL", null);
  const admin = env.ADMIN_URL ? address("ADMIN_URL", base) : null;
  const tenantDomain = env.TENANT_DOMAIN?.toLowerCase() || null;
  if (tenantDomain && !DOMAIN.test(tenantDomain)) {
    problems.push("The variable TENANT_DOMAIN is not a bare domain name, such as example.com.");
  }
  if (admin && admin.hostname === base?.hostname) {
    problems.push("ADMIN_URL needs a host of its own, not that of BASE_URL.");
  }
  for (const name of BINDINGS) if (!Reflect.get(env, name)) problems.push(`The binding ${name} is missing.`);
  // Without `node:crypto` the Worker does not start at all. Without this flag, every refusal by an object would be a 503.
  if (!Cloudflare.compatibilityFlags.enhanced_error_serialization) {
    problems.push(
      `The Worker needs a compatibility_date of ${LEAST_COMPATIBILITY_DATE} or later, without the flag legacy_error_serialization.`,
    );
  }
  if (!base || problems.length > 0) throw new Refusal("misconfigured", { problem: problems.join(" ") });

  return {
    base,
    tenantDomain,
    admin,
    // HTTP strips the whitespace around a header's value, and a piped secret often ends in a newline.
    adminToken: adminToken.trim(),
    hasPreviousMasterKey: previous !== null,
    vault: await Keyring.derive("vault", masterKey, previous),
    cookies: await Keyring.derive("cookies", masterKey, previous),
  };
}

/** Each read of a URL's part is a call into the runtime that makes a new string, and every request reads these. */
function withPartsRead(url: URL): URL {
  for (const part of ["protocol", "host", "hostname", "port", "origin"] as const) {
    Object.defineProperty(url, part, { value: url[part] });
  }
  return url;
}
