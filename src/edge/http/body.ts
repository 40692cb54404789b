/** The one way to read the body of a request that needs a credential. */
import { type Bytes, readBody } from "../../base/bytes.ts";
import { Refusal } from "../../platform/refusal.ts";
import { appNamedBy } from "../../state/tenants/apps.ts";
import type { AppContext } from "./context.ts";

/**
 * A client can take as long as it likes over a body, and its credential or its tenant may change meanwhile. So `check`
 * runs twice: first so that a stranger cannot make us buffer anything, and again once the body is here. Only that last
 * result is returned. A caller that has just checked passes its result as `checked`. The body is null if it has more than `maxBytes`.
 */
export async function readChecked<Checked>(
  request: Request,
  maxBytes: number,
  check: () => Promise<Checked>,
  checked?: Checked,
): Promise<[Checked, Bytes | null]> {
  const first = checked ?? (await check());
  if (!request.body) return [first, new Uint8Array()];
  const body = await readBody(request, maxBytes);
  return [body ? await check() : first, body];
}

/**
 * For one of an app's own routes, once its body is here. The app was looked up before that, and since then its sessions
 * may have been ended, its rules narrowed or its IdP's certificate withdrawn.
 */
export async function refreshApp(context: AppContext): Promise<void> {
  const { url, tenant, idpTenant } = context.app;
  const app = await appNamedBy(context, context.url);
  const same =
    app?.url === url && app.tenant.instance === tenant.instance && app.idpTenant.instance === idpTenant.instance;
  if (!same) throw new Refusal("not_found");
  context.app = app;
}
