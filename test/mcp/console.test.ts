/** The `oauth` setting and grants, as an operator meets them. */
import { expect, test } from "vitest";
import { CONSOLE, fieldsOf, goLive, operator, press, saveOn } from "../support/console.ts";
import { api } from "../support/gateway.ts";
import { connected, HOSTED, oauthApp, statusWith } from "./app.ts";

const CLAUDE = "https://claude.ai/api/mcp/auth_callback";

test("an app's page turns oauth on, and offers the redirects of well-known clients", async () => {
  const [{ tenant, app }, admin] = [await oauthApp({}, { oauth: undefined }), await operator()];
  const path = `apps/${new URL(app).hostname}`;
  const save = async (typed) => {
    await saveOn(admin, tenant, path, typed);
    await goLive(admin, tenant);
    return (await api("GET", tenant.key)).body.apps[0].oauth;
  };
  expect(await save({ oauth: "on" })).toEqual({ redirectUris: [] });
  const ticks = { "oauth.redirectUris Claude": "on", "oauth.redirectUris Cursor": "on" };
  expect((await save({ ...ticks, "oauth.redirectUris": HOSTED })).redirectUris).toEqual([
    HOSTED,
    CLAUDE,
    "cursor://anysphere.cursor-mcp/oauth/callback",
    "https://www.cursor.com/agents/mcp/oauth/callback",
  ]);
  const shown = fieldsOf(await admin.open(`${CONSOLE}/${tenant.key}/${path}`));
  expect(shown).toMatchObject({ ...ticks, "oauth.redirectUris ChatGPT": "", "oauth.redirectUris": HOSTED });

  const refused = await saveOn(admin, tenant, path, { "oauth.redirectUris": `${HOSTED}\nhttp://example.org/cb` });
  expect(refused.text).toContain("Other redirect URIs, line 2");
  expect(await save({ "oauth.redirectUris Cursor": "", "oauth.metadataDocuments": "" })).toEqual({
    redirectUris: [HOSTED, CLAUDE],
    metadataDocuments: false,
  });
  expect(await save({ oauth: "" })).toBeUndefined();
});

test("the tokens page lists a grant with its client and app, and revokes it", async () => {
  const [{ tenant, app, tokens }, admin] = [await connected(), await operator()];
  const page = await admin.open(`${CONSOLE}/${tenant.key}/tokens?kind=oauth`);
  for (const part of ["Notes", app, "127.0.0.1:4100"]) expect(page.text).toContain(part);
  await press(admin, page, "Revoke");
  expect(await statusWith(tokens.access_token, app)).toBe(401);
});
