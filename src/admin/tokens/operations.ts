/** What can be done with a tenant's tokens and set-up links. A tenant's own administrator can do it with SCIM tokens alone. */
import * as z from "zod";
import { quote, quoteAll } from "../../base/diagnosis.ts";
import { iso } from "../../base/time.ts";
import { Refusal, refuseFields } from "../../platform/refusal.ts";
import type { TenantRecord } from "../../policy/record.ts";
import { ACTOR_TYPES } from "../../state/audit/log.ts";
import { appsOf } from "../../state/credentials/apps.ts";
import {
  ADMIN_SCOPES,
  CREDENTIALS,
  stateOf,
  TOKEN_KINDS,
  type Token,
  type TokenKind,
  type TokenView,
  viewIssued,
  viewToken,
} from "../../state/credentials/kinds.ts";
import { newTokenSchema } from "../../state/credentials/requests.ts";
import { tenantObject } from "../../state/objects/env.ts";
import { type Admin, authorize, isOperator, OPERATOR_ONLY } from "../access.ts";
import { type Call, operation, PAGING, pageOf, TENANT, texts, time, viewPage } from "../api/operation.ts";

const tokenFilter = z.strictObject({
  kind: z.enum(TOKEN_KINDS).optional(),
  memberId: z.string().optional().describe("Only this member's personal tokens and OAuth grants."),
  ...PAGING,
});

const tokenView = z.object({
  id: z.string(),
  kind: z.enum(TOKEN_KINDS),
  name: z.string(),
  apps: texts.describe("The apps that a personal token, a service token or an OAuth grant opens."),
  scopes: z.array(z.enum(ADMIN_SCOPES)).describe("What an admin token allows."),
  memberId: z.string().nullable().describe("Whose personal token or OAuth grant it is."),
  clientId: z.string().optional().describe("The client whose secret or OAuth grant it is."),
  redirectUri: z.string().optional().describe("Where an OAuth grant was handed over."),
  folder: z.string().optional().describe("The path under which an OAuth grant opens its app. With none, it opens all."),
  createdBy: z.object({ type: z.enum(ACTOR_TYPES), id: z.string().nullable() }),
  createdAt: time,
  expiresAt: time.nullable(),
  lastUsedAt: time.nullable().describe("It can lag by a minute and sessionCacheSeconds."),
}) satisfies z.ZodType<TokenView>;

const issuedToken = tokenView.extend({ token: z.string().describe("The secret. It is never shown again.") });

export const TOKEN_OPERATIONS = {
  createToken: operation({
    method: "POST",
    path: `${TENANT}/tokens`,
    summary: "Make a service, SCIM or admin token, or a client's secret",
    scopes: ["idp", "setup"],
    input: newTokenSchema,
    output: issuedToken,
    statuses: [201],
    async run(call, request) {
      const { record } = await call.tenant();
      authorizeKind(call, request.kind);
      if (request.kind === "service") requireOwnApps(call, record, request.apps);
      return viewIssued(await tenantObject(call.env, record.key).tokens.create(request, call.actor));
    },
  }),
  listTokens: operation({
    method: "GET",
    path: `${TENANT}/tokens`,
    summary: "List tokens of every kind, oldest first",
    scopes: ["idp", "setup"],
    input: tokenFilter,
    output: pageOf(tokenView),
    async run(call, { kind = onlyKindFor(call), memberId, cursor, limit }) {
      const { record } = await call.tenant();
      authorizeKind(call, kind);
      const query = { kind, memberId, after: cursor, limit: limit + 1 };
      return viewPage(await tenantObject(call.env, record.key).tokens.list(query), limit, viewToken);
    },
  }),
  revokeToken: operation({
    method: "DELETE",
    path: `${TENANT}/tokens/:id`,
    summary: "Revoke a token",
    scopes: ["idp", "setup"],
    async run(call) {
      const { record } = await call.tenant();
      await tenantObject(call.env, record.key).tokens.revoke(call.params.id, call.actor, { kind: onlyKindFor(call) });
    },
  }),
};

function onlyKindFor(admin: Admin): TokenKind | undefined {
  return isOperator(admin) ? undefined : "scim";
}

function authorizeKind(call: Call, kind: TokenKind | undefined): void {
  if (kind !== "scim") authorize(call, OPERATOR_ONLY, call.key());
}

function requireOwnApps({ config }: Admin, record: TenantRecord, urls: string[]): void {
  const own = appsOf(config, record).map(({ url }) => url);
  const known = own.length > 0 ? `Its apps are ${quoteAll(own)}.` : "It has no origin and no apps.";
  const fields = urls.flatMap((url, index) =>
    own.includes(url)
      ? []
      : { field: `apps[${index}]`, message: `${quote(url)} is not an app of this tenant. ${known}` },
  );
  if (fields.length > 0) throw refuseFields("invalid_request", fields);
}

// Set-up links, which let a customer's own administrator into the portal.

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
