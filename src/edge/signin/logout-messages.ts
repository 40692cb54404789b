/** Sending a LogoutRequest or a LogoutResponse to the IdP. */

import { randomHex } from "../../base/bytes.ts";
import { deliver, type Endpoints } from "../../protocol/saml/bindings.ts";
import type { Header, Outgoing } from "../../protocol/saml/requests.ts";
import { entityIdOf } from "../../state/tenants/address.ts";
import { keysOf } from "../../state/tenants/keys.ts";
import type { AppContext } from "../http/context.ts";
import { send } from "./idp.ts";

export function logoutHeader({ config, app }: AppContext): Header {
  return { id: `_${randomHex(20)}`, issuer: entityIdOf(config, app.idpTenant), now: Date.now() };
}

/** Null when the IdP has no such endpoint. Logout messages are always signed (SAML profiles 4.4.4). */
export async function sendLogoutMessage(
  { config, app }: AppContext,
  message: Outgoing,
  to: Endpoints,
  relayState: string | null,
): Promise<Response | null> {
  const delivery = await deliver(message, to, relayState, await keysOf(config, app.idpTenant).samlSigner());
  return delivery && send(delivery);
}
