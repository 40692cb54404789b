/** `npm run snapshot`: uses the product, and keeps a backup of it, with all that could be read of it then. */
import { expect, test } from "vitest";
import { OBJECT_ID, scimTenant } from "../scim/client.ts";
import { readEverything, takeBackup } from "../support/backup.ts";
import { advance, api, createTenant, idp, newBrowser, send } from "../support/gateway.ts";
import { answerIn, call, clientSettings, newVisitor } from "../support/oidc.ts";
import { makePersonalToken } from "../support/tokens.ts";

test("keeps a backup", async () => {
  const folder = `snapshots/${new Date().toISOString().slice(0, 16).replace(":", "")}.backup`;
  // In the future, so that no alarm of its restore is ever overdue by the real clock.
  advance(Date.parse("2090-01-01T00:00:00Z") - Date.now());
  const oidc = { clients: [clientSettings("wiki")] };
  const pathRules = [{ paths: ["/admin"], allow: { groups: ["admins"] } }];
  const settings = {
    name: "Acme",
    subdomain: true,
    managedUsers: {},
    tokens: {},
    scim: { groupsFrom: "scim" },
    oidc,
    pathRules,
  };
  const acme = await scimTenant(settings, "enterprises", "acme");
  const widgets = await createTenant({ idp: undefined, enterprise: "acme" }, "orgs", "widgets");

  const mona = await acme.user("mona", { displayName: "Mona Lisé", emails: [{ value: "mona@example.com" }] });
  await acme.group("staff", [mona]);
  await acme.user("leaver", { active: false });
  await acme.scim("DELETE", `Users/${(await acme.user("deleted")).id}`);
  await acme.signedIn({ nameId: "hubot", attributes: { groups: "asserted", [OBJECT_ID]: "an object ID" } });
  await acme.api("POST", `members/${(await acme.member("hubot")).id}/suspend`);
  await newBrowser().arrive(acme.url, idp, { signed: "none" });
  const make = async (request) => (await acme.api("POST", "tokens", { name: "A token", ...request })).body.token;
  const tokens = {
    scim: acme.token.token,
    personal: (await makePersonalToken(newBrowser(), acme.url, idp)).token,
    service: await make({ kind: "service", apps: [acme.url], expiresInDays: 30 }),
    admin: await make({ kind: "admin", scopes: ["read"] }),
    client: await make({ kind: "client", clientId: "wiki" }),
  };
  const asked = { client_id: "wiki", redirect_uri: oidc.clients[0].redirectUris[0] };
  const query = new URLSearchParams({ ...asked, response_type: "code", scope: "openid" });
  const { code } = answerIn(await newVisitor().signIn(`${acme.url}/oidc/authorize?${query}`, idp));
  const fields = { ...asked, grant_type: "authorization_code", code, client_secret: tokens.client };
  expect((await call(`${acme.url}/oidc/token`, { fields })).status).toBe(200);

  const reads = {
    [acme.key]: await readEverything(api, acme.key, (path) => acme.scim("GET", path)),
    [widgets.key]: await readEverything(api, widgets.key),
  };
  const jwks = await (await send(`${acme.url}/saml/jwks`)).json();
  for (const key of Object.keys(reads)) {
    const lines = (await takeBackup(api, key)).map((part) => `${JSON.stringify(part)}\n`);
    await expect(lines.join("")).toMatchFileSnapshot(`${folder}/${key}.jsonl`);
  }
  const expected = { takenAt: Date.now(), tokens, jwks, reads };
  await expect(`${JSON.stringify(expected, null, 1)}\n`).toMatchFileSnapshot(`${folder}/expected.json`);
});
