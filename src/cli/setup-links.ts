import type { Command } from "@commander-js/extra-typings";
import type { IssuedLinkView, SetupLinkView } from "../admin/setup/schemas.ts";
import { Client, TENANT, withApi } from "./client.ts";
import { report, reportSecret, table } from "./terminal.ts";
import { expiryOf, readDays, readId } from "./tokens.ts";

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
      const link = await api().call<IssuedLinkView>("POST", `${key}/setup-links`, { expiresInDays: days });
      const notice = `The set-up link ${link.id} ${expiryOf(link)}. It is shown only this once.`;
      reportSecret(group.opts(), link, link.url, [notice]);
    });

  group
    .command("list")
    .description("List a tenant's links")
    .argument(...TENANT)
    .action(async (key) => {
      const links = await api().all<SetupLinkView>(`${key}/setup-links`);
      const cells = links.map(({ id, state, createdAt, expiresAt }) => [id, state, createdAt, expiresAt]);
      report(group.opts(), links, table(["ID", "STATE", "MADE", "EXPIRES"], cells));
    });

  group
    .command("revoke")
    .description("Revoke a link, and the SCIM tokens that it made")
    .argument(...TENANT)
    .argument("<LINK_ID>", 'As "list" shows it', readId)
    .action(async (key, id) => {
      await api().call("DELETE", `${key}/setup-links/${id}`);
      report(group.opts(), { revoked: id }, [`Revoked the set-up link ${id}.`]);
    });
}
