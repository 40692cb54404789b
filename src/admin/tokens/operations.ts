import * as z from "zod";
import { quote, quoteAll } from "../../base/diagnosis.ts";
import { refuseFields } from "../../platform/refusal.ts";
import { validate } from "../../platform/validate.ts";
import { ACTOR_TYPES } from "../../state/audit/event.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { appsOf } from "../../state/tokens/apps.ts";
import { newTokenSchema } from "../../state/tokens/requests.ts";
import { ADMIN_SCOPES, TOKEN_KINDS, type TokenKind } from "../../state/tokens/token.ts";
import { type IssuedTokenView, type TokenView, viewIssued, viewToken } from "../../state/tokens/views.ts";
import { authorize, type Guarded, may } from "../access.ts";
import { type Admin, type Page, toPage } from "../admin.ts";
import { numericCursor, type Operation, pageOf, pageSize, TENANT, texts, time, typed } from "../api/operation.ts";

export const tokenFilter = z.strictObject({
  kind: z.enum(TOKEN_KINDS).optional(),
  memberId: z.string().optional().describe("Only this member's personal tokens and OAuth grants."),
  limit: pageSize(1000),
  cursor: numericCursor,
});
export type TokenFilter = z.output<typeof tokenFilter>;

export const tokenView = z.object({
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

export const issuedToken = tokenView.extend({ token: z.string().describe("The secret. It is never shown again.") });

/** What an operator can do with a tenant's tokens. A tenant's own administrator can do it with SCIM tokens alone. */

export const SCIM_TOKENS: Guarded = { scopes: ["idp", "setup"] };
const OTHER_TOKENS: Guarded = {};

export async function createToken(admin: Admin, record: TenantRecord, input: unknown): Promise<IssuedTokenView> {
  authorizeKind(admin, record, Object(input).kind);
  const request = validate(newTokenSchema, input);
  if (request.kind === "service") requireOwnApps(admin, record, request.apps);
  return viewIssued(await tenantObject(admin.env, record.key).tokens.create(request, admin.actor));
}

export async function listTokens(admin: Admin, record: TenantRecord, filter: TokenFilter): Promise<Page<TokenView>> {
  const { kind = onlyKindFor(admin), memberId, cursor, limit } = filter;
  authorizeKind(admin, record, kind);
  const query = { kind, memberId, after: cursor, limit: limit + 1 };
  const tokens = await tenantObject(admin.env, record.key).tokens.list(query);
  const page = toPage(tokens, limit, ({ number }) => number);
  return { ...page, items: page.items.map(viewToken) };
}

export async function revokeToken(admin: Admin, record: TenantRecord, id: string): Promise<void> {
  const kind = onlyKindFor(admin);
  authorizeKind(admin, record, kind);
  await tenantObject(admin.env, record.key).tokens.revoke(id, admin.actor, { kind });
}

function onlyKindFor(admin: Admin): TokenKind | undefined {
  return may(admin, OTHER_TOKENS) ? undefined : "scim";
}

function authorizeKind(admin: Admin, { key }: TenantRecord, kind: unknown): void {
  authorize(admin, kind === "scim" ? SCIM_TOKENS : OTHER_TOKENS, key);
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

/** The scope "idp" reaches SCIM tokens alone. */
export const TOKEN_OPERATIONS: Operation[] = [
  {
    method: "POST",
    path: `${TENANT}/tokens`,
    id: "createToken",
    summary: "Make a service, SCIM or admin token, or a client's secret",
    scopes: ["idp"],
    body: newTokenSchema,
    response: issuedToken,
    statuses: [201],
    run: async (call) => createToken(call, (await call.tenant()).record, call.sent),
  },
  typed({
    method: "GET",
    path: `${TENANT}/tokens`,
    id: "listTokens",
    summary: "List tokens of every kind, oldest first",
    scopes: ["idp"],
    query: tokenFilter,
    response: pageOf(tokenView),
    run: async (call) => listTokens(call, (await call.tenant()).record, call.query()),
  }),
  {
    method: "DELETE",
    path: `${TENANT}/tokens/:id`,
    id: "revokeToken",
    summary: "Revoke a token",
    scopes: ["idp"],
    run: async (call) => revokeToken(call, (await call.tenant()).record, call.param("id")),
  },
];
