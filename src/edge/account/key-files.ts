/** `T/saml/keys/USERNAME.keys` and `.gpg`: a managed member's public keys. */

import { Refusal } from "../../platform/refusal.ts";
import { retrying } from "../../platform/retry.ts";
import { publishedKeys } from "../../state/directory/public-keys.ts";
import { handleOf } from "../../state/directory/username.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { AppContext } from "../http/context.ts";
import { content } from "../http/responses.ts";

export async function keyFile({ env, app }: AppContext, { file = "" }: Record<string, string>): Promise<Response> {
  const [, username, format] = /^(.+)\.(keys|gpg)$/.exec(file) ?? [];
  const { key, settings } = app.idpTenant;
  const handle = username && settings.managedUsers?.publishKeys ? handleOf(username, settings) : null;
  const found = handle ? await retrying(() => tenantObject(env, key).member({ handle })) : null;
  const text = found && publishedKeys(app.idpTenant, found.account, found.profile, format === "gpg" ? "gpg" : "keys");
  if (text === null) throw new Refusal("not_found");
  return content(text, "text/plain; charset=utf-8");
}
