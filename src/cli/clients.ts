import type { Command } from "@commander-js/extra-typings";
import type { TenantView } from "../admin/tenants/tenant-view.ts";
import { quote } from "../base/diagnosis.ts";
import type { OidcClient } from "../policy/record.ts";
import { SCOPES } from "../protocol/oauth/oidc.ts";
import { type ApiOptions, Client, ifRevision, TENANT, withApi } from "./client.ts";
import { Failure, repeated, UsageError } from "./command.ts";
import { report, reportSecret, rows, table } from "./terminal.ts";

export function clients(command: Command): void {
  const group = withApi(command)
    .summary("Add, list or remove the apps that sign in by OpenID Connect")
    .description(
      `Manages OpenID Connect clients. Like "tenants apply", "create" and "remove" discard a draft that is waiting in the console.`,
    );
  const api = (): Client => new Client(group.opts().url);

  group
    .command("list")
    .description("List a tenant's clients")
    .argument(...TENANT)
    .action(async (key) => {
      const all = (await api().call("GET /:tenant", { tenant: key })).oidc?.clients ?? [];
      const cells = all.map(({ id, name = "", redirectUris }) => [id, name, redirectUris.join(" ")]);
      report(group.opts(), all, table(["ID", "NAME", "REDIRECT URIS"], cells));
    });

  group
    .command("create")
    .summary("Add a client, and print the values to give its app")
    .description(
      'Adds a client. Its secret stands alone on standard output, and is never shown again. For another secret, run "samlgate tokens create TENANT --kind client --client CLIENT_ID --name NAME".',
    )
    .argument(...TENANT)
    .argument("<CLIENT_ID>")
    .requiredOption("--redirect-uri <URL>", "Where the app takes its answer. Repeatable", repeated)
    .option("--name <NAME>", "What members see on their profile")
    .option("--post-logout-redirect-uri <URL>", "Where a sign-out may return to. Repeatable", repeated)
    .option("--back-channel-logout-uri <URL>", "Where the app takes logout tokens")
    .option("--group <NAME>", "Admit only the people whom this or the next two name. Repeatable", repeated)
    .option("--email <ADDRESS>", "Admit this address. Repeatable", repeated)
    .option("--email-domain <DOMAIN>", "Admit this domain's addresses. Repeatable", repeated)
    .option("--everyone", "Admit all who sign in. This is the default unless the tenant has an allow")
    .action((key, id, options) => {
      const { group: groups, email: emails, emailDomain: emailDomains } = options;
      const lists = (groups ?? emails ?? emailDomains) && { groups, emails, emailDomains };
      if (lists && options.everyone) throw new UsageError("Give either --everyone, or the people to admit.");
      return create(key, group.opts(), {
        id,
        name: options.name,
        redirectUris: options.redirectUri,
        allow: options.everyone ? "everyone" : lists,
        postLogoutRedirectUris: options.postLogoutRedirectUri,
        backChannelLogoutUri: options.backChannelLogoutUri,
      });
    });

  group
    .command("remove")
    .description("Remove a client, with its secrets")
    .argument(...TENANT)
    .argument("<CLIENT_ID>")
    .action(async (key, id) => {
      await changeClients(api(), key, (all) => {
        if (!all.some((client) => client.id === id)) throw new Failure(`${key} has no client ${quote(id)}.`);
        return all.filter((client) => client.id !== id);
      });
      report(group.opts(), { removed: id }, [`Removed the client ${id}, with its secrets.`]);
    });
}

async function create(key: string, options: ApiOptions, added: OidcClient): Promise<void> {
  const { id: clientId, name = clientId } = added;
  const api = new Client(options.url);
  const { serviceProvider } = await changeClients(api, key, (others) => [...others, added]);
  const request = { kind: "client", name, clientId };
  const { token } = await api.call("POST /:tenant/tokens", { tenant: key }, request).catch((error: Error) => {
    throw new Failure(`The client was added, but has no secret yet. Make one with "samlgate tokens". ${error.message}`);
  });
  const issuer = serviceProvider.oidcIssuer;
  const [discoveryUrl, scope] = [`${issuer}/.well-known/openid-configuration`, SCOPES.join(" ")];
  reportSecret(options, { issuer, discoveryUrl, scope, clientId, clientSecret: token }, token, [
    "Give the app these values:",
    ...rows(2, { Issuer: issuer, "Discovery URL": discoveryUrl, Scopes: scope, "Client ID": clientId }),
    "Its secret is shown only this once:",
  ]);
}

/** It is refused if anything else changes the tenant between the read and the write. */
async function changeClients(
  api: Client,
  key: string,
  change: (all: OidcClient[]) => OidcClient[],
): Promise<TenantView> {
  const tenant = await api.call("GET /:tenant", { tenant: key });
  if (tenant.status.signsInThrough !== key && !tenant.oidc) {
    throw new Failure(`${key} signs in through ${tenant.status.signsInThrough}, so give the client to that.`);
  }
  const oidc = { ...tenant.oidc, clients: change(tenant.oidc?.clients ?? []) };
  return api.call("PUT /:tenant", { tenant: key }, { ...tenant, oidc }, ifRevision(tenant.status.revision));
}
