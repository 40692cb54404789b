/**
 * Ending all sessions replaces the secret that seals their cookies, and KV takes a while to tell every isolate. One
 * that is behind must neither seal a new session with the old secret nor turn away a cookie that has the new one. So
 * each step of a sign-in passes on the latest revocation that it knows of, and for a few minutes so does the browser.
 */
import { MINUTE } from "../../base/time.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { AppContext } from "./context.ts";
import { Jar } from "./cookies.ts";

/** Many times what KV normally takes. */
const NOTICE_LIFETIME = 15 * MINUTE;

/** Fetches the master copy if this isolate has not heard of that revocation, and says whether it did. */
export async function catchUp(context: AppContext, revokedThrough = 0): Promise<boolean> {
  const { env, app } = context;
  if (revokedThrough <= app.idpTenant.revokedThrough) return false;
  const state = await tenantObject(env, app.idpTenant.key).settings.state();
  if (state?.record.instance !== app.idpTenant.instance) return false;
  context.app = { ...app, idpTenant: state.record };
  return true;
}

/** The notice is sealed, so a stranger cannot make an isolate call the Tenant object. */
export async function catchUpWithBrowser(context: AppContext): Promise<boolean> {
  const { request, config, app } = context;
  const sealed = new Jar(request, app.publicOrigin).get(nameOf(context));
  return sealed !== undefined && catchUp(context, Number(await config.cookies.open(sealed, sealedFor(context))));
}

/** The cookies to set beside a new session's. A tenant's first `revokedThrough` is only its creation. */
export async function revocationNotice(context: AppContext): Promise<string[]> {
  const { request, config, app } = context;
  const { revokedThrough, createdAt } = app.idpTenant;
  const left = revokedThrough + NOTICE_LIFETIME - Date.now();
  if (left <= 0 || revokedThrough <= createdAt) return [];
  const sealed = await config.cookies.seal(String(revokedThrough), sealedFor(context));
  return [new Jar(request, app.publicOrigin).set(nameOf(context), sealed, left)];
}

function nameOf({ app }: AppContext): string {
  return `revoked-${app.idpTenant.key.replace("/", "-")}`;
}

function sealedFor({ app }: AppContext): string {
  return `revocation ${app.idpTenant.instance}`;
}
