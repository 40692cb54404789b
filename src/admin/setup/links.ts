/** Set-up links, which let a customer's own administrator into the portal. */

import { sha256Hex } from "../../base/hash.ts";
import { iso } from "../../base/time.ts";
import type { RequestContext } from "../../edge/http/context.ts";
import { Refusal } from "../../platform/refusal.ts";
import { validate } from "../../platform/validate.ts";
import { tenantObject } from "../../state/objects/env.ts";
import { splitPath, type TenantKey } from "../../state/tenants/names.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { isSetupLinkSecret } from "../../state/tokens/format.ts";
import type { SetupLink } from "../../state/tokens/setup-links.ts";
import type { Admin } from "../admin.ts";
import { type Authenticated, type Credential, minterOf } from "../credentials.ts";
import type { TenantDetails } from "../tenants/tenants.ts";
import { type IssuedLinkView, newSetupLink, type SetupLinkView } from "./operations.ts";

export async function createSetupLink(
  { env, config, actor }: Admin,
  { record, idpTenant }: TenantDetails,
  input: unknown,
): Promise<IssuedLinkView> {
  const { expiresInDays } = validate(newSetupLink, input);
  if (!config.admin) {
    throw new Refusal("conflict", { problem: "The portal is served at ADMIN_URL, which this deployment has not set." });
  }
  if (idpTenant.key !== record.key) {
    throw new Refusal("conflict", {
      problem: `This organization signs in through ${idpTenant.key}. Make the link there.`,
    });
  }
  const { link, secret } = await tenantObject(env, record.key).setupLinks.create(expiresInDays, actor);
  // A browser sends the fragment to no server, so the secret is in no log and no Referer.
  return { id: link.id, url: `${config.admin.origin}/setup/#${record.key}/${secret}`, expiresAt: iso(link.expiresAt) };
}

export async function listSetupLinks({ env }: Admin, { key }: TenantRecord): Promise<SetupLinkView[]> {
  const links = await tenantObject(env, key).setupLinks.list();
  return links.map(({ id, state, createdAt, expiresAt }) => ({
    id,
    state,
    createdAt: iso(createdAt),
    expiresAt: iso(expiresAt),
  }));
}

export async function endSetupLink(
  { env, actor }: Admin,
  key: TenantKey,
  id: string,
  how: "finished" | "revoked",
): Promise<void> {
  await tenantObject(env, key).setupLinks.end(id, how, actor);
}

/** Takes a whole link, or its fragment. */
export function parseSetupLink(text: string): Credential {
  const named = splitPath(`/${text.slice(text.indexOf("#") + 1)}`);
  if (!named) throw unusable(NOT_A_LINK);
  return { tenant: named.key, secret: named.rest.slice(1) };
}

const NOT_A_LINK = "This set-up link is not valid. Check that it was copied whole.";

const ENDED: Record<Exclude<SetupLink["state"], "open">, string> = {
  expired: "This set-up link has expired.",
  finished: "This set-up link has been used, and the set-up is finished.",
};

/** Changes nothing. It throws `unauthenticated`, with a reason that is safe to show to whoever has the link. */
export async function authenticateLink(
  context: RequestContext,
  { tenant, secret }: Credential,
): Promise<Authenticated> {
  const minter = isSetupLinkSecret(secret) && (await minterOf(context, tenant, secret));
  if (!minter) throw unusable(NOT_A_LINK);
  const hash = sha256Hex(secret);
  const link = await tenantObject(context.env, tenant).setupLinks.byHash(hash);
  if (!link) throw unusable("This set-up link has been revoked.");
  if (link.state !== "open") throw unusable(ENDED[link.state]);
  if (minter.idpTenant.key !== tenant) {
    throw unusable("This set-up link cannot be used, because your organization now signs in through its enterprise.");
  }
  return { actor: { type: "setup_link", id: link.id }, limit: { tenant, scopes: ["setup"] }, ownTenant: minter };
}

function unusable(problem: string): Refusal {
  return new Refusal("unauthenticated", { problem });
}
