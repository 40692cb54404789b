/** What an operator can do with a tenant's tokens. A tenant's own administrator can do it with SCIM tokens alone. */
import { quote, quoteAll } from "../../base/diagnosis.ts";
import { refuseFields } from "../../platform/refusal.ts";
import { validate } from "../../platform/validate.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { appsOf } from "../../state/tokens/apps.ts";
import { newTokenSchema } from "../../state/tokens/requests.ts";
import type { TokenKind } from "../../state/tokens/token.ts";
import { type IssuedTokenView, type TokenView, viewIssued, viewToken } from "../../state/tokens/views.ts";
import { authorize, type Guarded, may } from "../access.ts";
import { type Admin, type Page, toPage } from "../admin.ts";
import type { TokenFilter } from "./schemas.ts";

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
