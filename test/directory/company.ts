/** A tenant with SCIM and personal tokens, seen only from outside: its IdPs, its people and its operator. */
import { expect } from "vitest";
import { OBJECT_ID, scimTenant } from "../scim/client.ts";
import { idp, newBrowser, send } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import { bearer, makePersonalToken } from "../support/tokens.ts";

export const [first, second, third] = [idp, await createIdp("urn:second"), await createIdp("urn:third")];
export const MANAGED = { managedUsers: { shortcode: "acme" } };
export const MEMBER_ID = expect.stringMatching(/^[0-9a-f]{32}$/);

export const named = (nameId, attributes = {}) => ({ nameId, attributes });
export const entra = (nameId, objectId, attributes = {}) => named(nameId, { [OBJECT_ID]: objectId, ...attributes });
export const transient = (attributes) => ({
  ...named(crypto.randomUUID(), attributes),
  nameIdFormat: "urn:oasis:names:tc:SAML:2.0:nameid-format:transient",
});

export async function company(settings = {}) {
  const tenant = await scimTenant({ tokens: {}, sessionCacheSeconds: 0, ...settings });
  let present = first;
  /** Signs in. `id` is the member's, or the code of the refusal. */
  tenant.enter = async (facts) => {
    const browser = newBrowser();
    const { code } = await browser.signIn(tenant.url, present, facts);
    return { id: code ?? (await tenant.who(browser)).memberId, browser, status: () => browser.status(tenant.url) };
  };
  tenant.idOf = async (facts) => (await tenant.enter(facts)).id;
  /** Returns a function that gives the status of a request with the new token. */
  tenant.tokenOf = async (facts) => {
    const { token } = await makePersonalToken(newBrowser(), tenant.url, present, {}, facts);
    return async () => {
      const response = await send(tenant.url, { headers: bearer(token) });
      await response.arrayBuffer();
      return response.status;
    };
  };
  tenant.moveTo = async (to, inheritingFrom, more = {}) => {
    await tenant.save({ idp: to.settings, inheritAccountsFrom: inheritingFrom?.entityId, ...more });
    tenant.token = await tenant.newToken();
    present = to;
  };
  tenant.act = async (id, action, body) => (await tenant.api("POST", `members/${id}/${action}`, body)).status;
  tenant.show = async (id) => (await tenant.api("GET", `members/${id}`)).body;
  tenant.remove = (user) => tenant.scim("DELETE", `Users/${user.id}`);
  tenant.deactivate = (user) => tenant.set(user, { active: false });
  return tenant;
}
