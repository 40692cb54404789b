/** The routes that read or write the IdP's XML. They are loaded together, on first use. */
import type { Config } from "../../platform/config.ts";
import { MAX_ENCODED_LENGTH } from "../../protocol/saml/message.ts";
import { writeSpMetadata } from "../../protocol/saml/outgoing.ts";
import { urlsOf } from "../../state/tenants/address.ts";
import { signsRequests, type TenantRecord } from "../../state/tenants/record.ts";
import type { AppContext, RequestContext } from "../http/context.ts";
import { atHome } from "../http/own-routes.ts";
import { content } from "../http/responses.ts";
import { consume } from "./consume.ts";
import { retryingTo } from "./destination.ts";
import { readForm } from "./idp.ts";
import { endTestSignIn } from "./test-sign-in.ts";

export { askToSignOut, signOut, singleLogout } from "./logout.ts";
export { leaveForTest, returnFromTest } from "./test-sign-in.ts";

/** A test sign-in needs no app: its tenant may not have reached KV. */
export async function assertionConsumer(context: RequestContext): Promise<Response> {
  const form = await readForm(context.request, MAX_ENCODED_LENGTH);
  const signIn = atHome((home) => retryingTo(home, form.get("RelayState"), () => consume(home, form)));
  return (await endTestSignIn(context, form)) ?? signIn(context, {});
}

export function metadata({ config, app }: AppContext): Response {
  return metadataResponse(config, app.idpTenant);
}

export function metadataResponse(config: Config, idpTenant: TenantRecord): Response {
  const certificates = idpTenant.samlKeys.map(({ certificate }) => certificate);
  const wishes = { signsRequests: signsRequests(idpTenant), nameIdFormat: idpTenant.settings.nameId?.format };
  const xml = writeSpMetadata({ ...urlsOf(config, idpTenant), ...wishes, certificates });
  return content(xml, "application/samlmetadata+xml; charset=utf-8");
}
