/**
 * An IdP may change its certificate with no overlap. A signature that none of ours verifies therefore prompts a refresh
 * of the tenant's `metadataUrl`. Only that metadata ever adds a key: the one in the message is never trusted.
 */
import { SECOND } from "../../base/time.ts";
import { expiringCache } from "../../platform/cache.ts";
import { logRetry } from "../../platform/log.ts";
import { mayBeUnknownSigner } from "../../protocol/saml/errors.ts";
import { tenantObject } from "../../state/objects/env.ts";
import { isSameIdp } from "../../state/tenants/changes.ts";
import type { AppContext } from "../http/context.ts";

/** After asking in vain, an isolate leaves the Tenant object alone for this long, so that forgeries cannot flood it. */
const PAUSE = 10 * SECOND;

const askedInVain = expiringCache<true>(1000, PAUSE);

/** True when the context now has an IdP with other certificates, so that the message is worth reading once more. */
export async function learnsNewSigner(context: AppContext, refusal: unknown): Promise<boolean> {
  const { env, app } = context;
  const { key, instance, idp } = app.idpTenant;
  if (!idp?.metadataUrl || !mayBeUnknownSigner(refusal)) return false;
  if (askedInVain.has(instance)) return false;
  const record = await tenantObject(env, key).settings.refreshForUnknownSigner().catch(logRetry);
  if (!record || record.instance !== instance || isSameIdp(record.idp, idp)) {
    askedInVain.set(instance, true);
    return false;
  }
  context.app = { ...app, idpTenant: record };
  return true;
}
