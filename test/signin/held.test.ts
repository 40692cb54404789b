/** A browser can post an assertion and hold on to the redirect. That must not outlast what happens meanwhile. */
import { describe, expect, test } from "vitest";
import { MINUTE } from "../../src/base/time.ts";
import { deliver } from "../../src/protocol/saml/bindings.ts";
import { logoutRequest } from "../../src/protocol/saml/outgoing.ts";
import { advance, createTenant, idp, newBrowser } from "../support/gateway.ts";

async function logOutAtIdp(tenant) {
  const request = logoutRequest({ id: "_out", issuer: idp.entityId, now: Date.now() }, { value: "mona" }, "_s1");
  await newBrowser().open((await deliver(request, { redirect: `${tenant.url}/saml/slo` }, null, idp.signer)).url);
}

describe.each([
  ["a sign-in that we began", "restart", {}],
  ["an unsolicited one that is accepted", "accept", { inResponseTo: null }],
])("after %s", (_kind, unsolicited, answer) => {
  /** Returns a function that follows the redirect. */
  async function hold(tenant, facts) {
    const browser = newBrowser();
    const url = await browser.holdSignIn(tenant.url, idp, { ...facts, ...answer });
    return () => browser.open(url);
  }

  test.each([
    ["the member's revocation", "session_expired", (tenant, id) => tenant.api("DELETE", `members/${id}/sessions`)],
    ["unlinking", "session_expired", (tenant, id) => tenant.api("DELETE", `members/${id}`)],
    ["the tenant's revocation", "session_expired", (tenant) => tenant.api("DELETE", "sessions")],
    ["the IdP's logout", "session_expired", logOutAtIdp],
    ["a minute", "unknown_request", () => advance(MINUTE)],
  ])("a held code does not survive %s, and a new sign-in does", async (_name, code, happen) => {
    const tenant = await createTenant({ unsolicited });
    await tenant.signedIn();
    const finish = await hold(tenant);
    await happen(tenant, (await tenant.member()).id);
    expect([(await finish()).code, (await newBrowser().arrive(tenant.url, idp)).status]).toEqual([code, 200]);
  });

  test("a held code does not bring an older profile back", async () => {
    const tenant = await createTenant({ unsolicited });
    const finish = await hold(tenant, { attributes: { groups: "admins" } });
    const demoted = await tenant.signedIn({ attributes: { groups: "staff" } });
    const pages = [await finish(), await demoted.open(tenant.url)];
    expect(pages.map(({ json }) => json.headers["x-forwarded-groups"])).toEqual(["staff", "staff"]);
    expect((await tenant.member()).groups).toEqual(["staff"]);
  });
});
