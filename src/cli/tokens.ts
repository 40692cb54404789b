/** The commands that make, list and revoke credentials: `tokens` and `setup-links`. */
import type { Command } from "@commander-js/extra-typings";
import { readableTime } from "../base/time.ts";
import { openedBy, type TokenView } from "../state/credentials/kinds.ts";
import { Client, segment, TENANT, withApi } from "./client.ts";
import { repeated, UsageError } from "./command.ts";
import { report, reportSecret, table } from "./terminal.ts";

export function tokens(command: Command): void {
  const group = withApi(command).description("Make, list or revoke a tenant's tokens");
  const api = (): Client => new Client(group.opts().url);

  group
    .command("list")
    .description("List a tenant's tokens")
    .argument(...TENANT)
    .option("--kind <KIND>", "service, scim, admin, client, personal or oauth")
    .option("--member <ID>", "Only this member's personal tokens and OAuth grants")
    .action(async (key, { kind, member: memberId }) => {
      const all = await api().all("GET /:tenant/tokens", { tenant: key }, { kind, memberId, limit: "1000" });
      const headings = ["ID", "KIND", "NAME", "EXPIRES", "LAST USED", "MEMBER", "FOR"];
      report(group.opts(), all, table(headings, all.map(summaryOf)));
    });

  group
    .command("create")
    .description("Make a token. Its secret stands alone on standard output, and is never shown again")
    .argument(...TENANT)
    .requiredOption("--name <NAME>", "What the token is for")
    .option("--kind <KIND>", "service, scim, admin or client", "service")
    .option("--app <URL>", "An app that a service token opens. Repeatable", repeated)
    .option("--scope <SCOPE>", "What an admin token allows: read, members or idp. Repeatable", repeated)
    .option("--client <ID>", "The OpenID Connect client whose secret it is")
    .option("--days <N>", "Until it expires. Default: 30 for service, 90 for admin, and otherwise never", readDays)
    .action(async (key, { kind, name, app: apps, scope: scopes, client: clientId, days: expiresInDays }) => {
      const requireFor = (owner: string, flag: string, value: unknown): void => {
        if ((kind === owner) === Boolean(value)) return;
        throw new UsageError(`A token of the kind ${owner} needs ${flag}, and no other takes it.`);
      };
      requireFor("service", "--app", apps);
      requireFor("admin", "--scope", scopes);
      requireFor("client", "--client", clientId);
      const request = { kind, name, apps, scopes, clientId, expiresInDays };
      const issued = await api().call("POST /:tenant/tokens", { tenant: key }, request);
      const notice = `The token ${issued.id} ${expiryOf(issued)}. Its secret is shown only this once.`;
      reportSecret(group.opts(), issued, issued.token, [notice]);
    });

  group
    .command("revoke")
    .description("Revoke a token")
    .argument(...TENANT)
    .argument("<TOKEN_ID>", 'As "list" shows it', readId)
    .action(async (key, id) => {
      await api().call("DELETE /:tenant/tokens/:id", { tenant: key, id });
      report(group.opts(), { revoked: id }, [`Revoked the token ${id}.`]);
    });
}

function summaryOf(token: TokenView): string[] {
  const { id, kind, name, expiresAt, lastUsedAt, memberId, clientId = "", redirectUri } = token;
  const sentTo = redirectUri ? [`(sent to ${redirectUri})`] : [];
  const opens = kind === "client" ? clientId : [...openedBy(token), ...sentTo].join(" ");
  return [id, kind, name, expiresAt ?? "never", lastUsedAt ?? "never", memberId ?? "", opens];
}

function readDays(text: string): number {
  if (Number(text) > 0) return Number(text);
  throw new UsageError("--days takes a number above zero.");
}

/** Every secret has an underscore, and no ID does. A secret in a URL would be written to logs. */
function readId(text: string): string {
  if (text.includes("_")) throw new UsageError('Give the ID, which "list" shows, and not the secret.');
  return segment(text);
}

export function expiryOf({ expiresAt }: { expiresAt: string | null }): string {
  return expiresAt ? `expires at ${readableTime(Date.parse(expiresAt))}` : "never expires";
}

export function setupLinks(command: Command): void {
  const group = withApi(command).description(
    "Make, list or revoke the links with which customers connect their own IdP",
  );
  const api = (): Client => new Client(group.opts().url);

  group
    .command("create")
    .summary("Make a link")
    .description(
      "Prints a new link alone on standard output, and it is never shown again. Whoever has it can choose the tenant's IdP.",
    )
    .argument(...TENANT)
    .option("--days <N>", "Until it expires. Default: 7, and at most 30", readDays)
    .action(async (key, { days }) => {
      const link = await api().call("POST /:tenant/setup-links", { tenant: key }, { expiresInDays: days });
      const notice = `The set-up link ${link.id} ${expiryOf(link)}. It is shown only this once.`;
      reportSecret(group.opts(), link, link.url, [notice]);
    });

  group
    .command("list")
    .description("List a tenant's links")
    .argument(...TENANT)
    .action(async (key) => {
      const links = await api().all("GET /:tenant/setup-links", { tenant: key });
      const cells = links.map(({ id, state, createdAt, expiresAt }) => [id, state, createdAt, expiresAt]);
      report(group.opts(), links, table(["ID", "STATE", "MADE", "EXPIRES"], cells));
    });

  group
    .command("revoke")
    .description("Revoke a link, and the SCIM tokens that it made")
    .argument(...TENANT)
    .argument("<LINK_ID>", 'As "list" shows it', readId)
    .action(async (key, id) => {
      await api().call("DELETE /:tenant/setup-links/:id", { tenant: key, id });
      report(group.opts(), { revoked: id }, [`Revoked the set-up link ${id}.`]);
    });
}
