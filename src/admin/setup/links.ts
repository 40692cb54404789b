/** From a set-up link to what whoever has it may do. */

import { sha256Hex } from "../../base/hash.ts";
import type { RequestContext } from "../../edge/http/context.ts";
import { Refusal } from "../../platform/refusal.ts";
import { isSetupLinkSecret } from "../../state/credentials/secrets.ts";
import type { SetupLink } from "../../state/credentials/setup-links.ts";
import { tenantObject } from "../../state/objects/env.ts";
import { splitPath } from "../../state/tenants/names.ts";
import { type Authenticated, type Credential, minterOf } from "../credentials.ts";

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
