/** How every sign-out ends: with an event in the audit log, and with a page. */

import { quote } from "../../base/diagnosis.ts";
import { recordEvent } from "../../state/objects/events.ts";
import { displayName } from "../../state/tenants/record.ts";
import { addressOf } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { signedOutPage } from "../http/pages/notices.tsx";
import { signInUrl } from "../http/urls.ts";
import { idpOf } from "./idp.ts";

/** "Sign in again" leads to `back`. */
export function signedOut({ config, app }: AppContext, idpConfirmed: boolean, back?: string): Response {
  return signedOutPage(displayName(app.idpTenant), signInUrl(config, app, back), idpConfirmed);
}

export function noteSignOut(
  context: AppContext,
  code: string,
  memberId: string | undefined,
  nameId: string,
  what: string,
): Promise<void> {
  const address = addressOf(context.request) ?? undefined;
  return recordEvent(context.env, context.app.idpTenant, {
    type: "sign_out",
    actor:
      code === "idp"
        ? { type: "idp", id: idpOf(context.app.idpTenant).entityId }
        : { type: "member", id: memberId ?? null },
    code,
    message: `${quote(nameId)} ${what}.`,
    memberId,
    nameId,
    address,
  });
}
