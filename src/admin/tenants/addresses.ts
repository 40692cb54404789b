/** Checks a tenant's public URLs and origins against the deployment that they are saved in. */
import { isSecureEnough } from "../../base/urls.ts";
import { serviceBinding } from "../../edge/proxy/destination.ts";
import { NO_SELF_HANDLER } from "../../edge/proxy/self.ts";
import type { FieldError } from "../../platform/refusal.ts";
import { originOf, subdomainOf } from "../../state/tenants/address.ts";
import type { TenantKey } from "../../state/tenants/names.ts";
import type { Origin, Settings } from "../../state/tenants/record.ts";
import { SHARES_CONSENT_ORIGIN } from "../../state/tokens/apps.ts";
import type { Admin } from "../admin.ts";

export function addressErrors(admin: Admin, key: TenantKey, settings: Settings): FieldError[] {
  const { config } = admin;
  const errors: FieldError[] = [];
  const tenantOrigin = originOf(config, { key, settings });
  const checkOrigin = (field: string, origin: Origin | undefined, publicOrigin: string): void => {
    const message = origin && faultOf(admin, origin, publicOrigin, tenantOrigin);
    if (message) errors.push({ field, message });
  };

  checkOrigin("origin", settings.origin, tenantOrigin);
  const hosts = new Set([subdomainOf(config, { key, settings })]);
  for (const [index, app] of (settings.apps ?? []).entries()) {
    const [field, url] = [`apps[${index}].url`, new URL(app.url)];
    if (!isSecureEnough(url, config.base)) errors.push({ field, message: "Must be https." });
    if (hosts.has(url.hostname)) errors.push({ field, message: "This tenant already uses that host." });
    hosts.add(url.hostname);
    checkOrigin(`apps[${index}].origin`, app.origin, app.url);
    // An organization's consent page may be on its enterprise's subdomain. If it is not, that is a warning.
    if (app.oauth && app.url === tenantOrigin && !settings.enterprise) {
      errors.push({ field: `apps[${index}].oauth`, message: SHARES_CONSENT_ORIGIN });
    }
  }
  return [...errors, ...clientErrors(admin, settings)];
}

function clientErrors({ config }: Admin, { oidc }: Settings): FieldError[] {
  return (oidc?.clients ?? []).flatMap((client, index, clients) => {
    const { redirectUris, postLogoutRedirectUris = [], backChannelLogoutUri } = client;
    const uris = [
      ...redirectUris.map((uri, at) => ({ name: `redirectUris[${at}]`, uri })),
      ...postLogoutRedirectUris.map((uri, at) => ({ name: `postLogoutRedirectUris[${at}]`, uri })),
      ...(backChannelLogoutUri ? [{ name: "backChannelLogoutUri", uri: backChannelLogoutUri }] : []),
    ];
    const isRepeated = clients.findIndex(({ id }) => id === client.id) < index;
    return [
      ...(isRepeated ? [{ field: `oidc.clients[${index}].id`, message: "Another client has this ID." }] : []),
      ...uris
        .filter(({ uri }) => !isSecureEnough(new URL(uri), config.base))
        .map(({ name }) => ({ field: `oidc.clients[${index}].${name}`, message: "Must be https." })),
    ];
  });
}

function faultOf(
  { env, config, isMiddleware }: Admin,
  origin: Origin,
  publicOrigin: string,
  tenantOrigin: string,
): string | null {
  if (origin === "self") return isMiddleware ? null : NO_SELF_HANDLER;
  if (typeof origin === "object")
    return serviceBinding(env, origin.service) ? null : "This deployment has no such service binding.";
  const url = new URL(origin);
  if (!isSecureEnough(url, config.base)) return "Must be https.";
  if (origin === publicOrigin) {
    return url.hostname.endsWith(".workers.dev")
      ? "Cannot be in place, as no server stands behind a workers.dev host. Give the server's own URL, or use a route on your own zone."
      : null;
  }
  return [config.base.host, config.admin?.host, new URL(tenantOrigin).host].includes(url.host)
    ? "Is this gateway itself, so requests would go round in a loop. An origin in place is exactly the app's own URL."
    : null;
}
