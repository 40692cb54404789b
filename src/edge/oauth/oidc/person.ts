/** What a client is told about the person behind a session. */
import { retrying } from "../../../platform/retry.ts";
import { claimsOf, type PersonClaims, type Scope } from "../../../protocol/oauth/oidc-claims.ts";
import { usernameOf } from "../../../state/directory/username.ts";
import { tenantObject } from "../../../state/objects/env.ts";
import { isTransient } from "../../../state/sessions/ending.ts";
import type { LiveSession, Session } from "../../../state/sessions/session.ts";
import type { AppContext } from "../../http/context.ts";

export async function personClaims(context: AppContext, live: LiveSession, scopes: Scope[]): Promise<PersonClaims> {
  const { memberId: id, profile } = live.member;
  const username = scopes.includes("profile") ? await preferredUsername(context, live) : null;
  return claimsOf({ ...profile, id, username }, scopes, context.app.tenant.settings.oidc?.emailDomains);
}

async function preferredUsername({ env, app: { tenant } }: AppContext, live: LiveSession): Promise<string | null> {
  const { memberId: id, handle, nameId } = live.member;
  const managed = usernameOf(handle, tenant.settings);
  if (managed) return managed;
  const details = tenant.settings.scim && (await retrying(() => tenantObject(env, tenant.key).member({ id })));
  return details?.scimUser?.userName ?? (isTransient(live) ? null : nameId.value);
}

/** The AuthnInstant. An IdP whose clock is ahead cannot put it after the sign-in that it led to. */
export function authenticatedAt({ authentication, createdAt }: Session): number | null {
  return authentication?.instant ? Math.min(authentication.instant, createdAt) : null;
}
