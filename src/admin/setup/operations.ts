/** Set-up links, which let a customer's own administrator into the portal. */
import * as z from "zod";
import { iso } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import { CREDENTIALS, stateOf, type Token } from "../../state/credentials/kinds.ts";
import { tenantObject } from "../../state/objects/env.ts";
import { operation, pageOf, TENANT, time } from "../api/operation.ts";

const newSetupLink = z.strictObject({
  expiresInDays: z.number().positive().max(30).default(CREDENTIALS.setup.days),
});

const issuedLink = z.object({
  id: z.string(),
  url: z.url().describe("Shown only this once. Whoever has it can choose the tenant's IdP."),
  expiresAt: time,
});
export type IssuedLinkView = z.output<typeof issuedLink>;

const setupLinkView = z.object({
  id: z.string(),
  state: z.enum(["open", "finished", "expired"]),
  createdAt: time,
  expiresAt: time,
});
export type SetupLinkView = z.output<typeof setupLinkView>;

function viewLink(link: Token): SetupLinkView {
  const { id, createdAt, expiresAt } = link;
  return { id, state: stateOf(link), createdAt: iso(createdAt), expiresAt: iso(expiresAt as number) };
}

export const SETUP_LINK_OPERATIONS = {
  createSetupLink: operation({
    method: "POST",
    path: `${TENANT}/setup-links`,
    summary: "Make a link with which the tenant's own administrator connects their IdP",
    input: newSetupLink.optional(),
    output: issuedLink,
    statuses: [201],
    async run({ env, config, actor, tenant }, request) {
      const { record, idpTenant } = await tenant();
      if (!config.admin) {
        throw new Refusal("conflict", {
          problem: "The portal is served at ADMIN_URL, which this deployment has not set.",
        });
      }
      if (idpTenant.key !== record.key) {
        throw new Refusal("conflict", {
          problem: `This organization signs in through ${idpTenant.key}. Make the link there.`,
        });
      }
      const asked = { kind: "setup", name: "", expiresInDays: request?.expiresInDays } as const;
      const { token, secret } = await tenantObject(env, record.key).tokens.create(asked, actor);
      const { id, expiresAt } = viewLink(token);
      // A browser sends the fragment to no server, so the secret is in no log and no Referer.
      return { id, url: `${config.admin.origin}/setup/#${record.key}/${secret}`, expiresAt };
    },
  }),
  listSetupLinks: operation({
    method: "GET",
    path: `${TENANT}/setup-links`,
    summary: "List set-up links, newest first and all on one page",
    output: pageOf(setupLinkView),
    async run({ env, tenant }) {
      const links = await tenantObject(env, (await tenant()).record.key).tokens.list({ kind: "setup" });
      return { items: links.map(viewLink).reverse(), cursor: null };
    },
  }),
  revokeSetupLink: operation({
    method: "DELETE",
    path: `${TENANT}/setup-links/:id`,
    summary: "Revoke a set-up link, and the SCIM tokens that it made",
    async run({ env, tenant, params, actor }) {
      await tenantObject(env, (await tenant()).record.key).tokens.revoke(params.id, actor, { kind: "setup" });
    },
  }),
};
