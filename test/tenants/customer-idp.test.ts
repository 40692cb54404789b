/** `fetch` is a mock throughout, so none of these URLs is ever contacted. */
import { expect, test, vi } from "vitest";
import { CONSOLE, operator, press, submitAfresh } from "../support/console.ts";
import { adminToken, apiAs, inPortal } from "../support/customers.ts";
import { api, BASE_URL, createTenant, idp, ORIGIN, unique } from "../support/gateway.ts";
import { METADATA_URL, metadataOf } from "../support/metadata-server.ts";

const serve = (answer) =>
  vi
    .spyOn(globalThis, "fetch")
    .mockClear()
    .mockImplementation(async (url) => answer(url));
const good = () => new Response(metadataOf(idp));

async function customer() {
  const tenant = await createTenant();
  const call = apiAs((await adminToken(tenant, "idp")).token);
  return { tenant, put: async (metadataUrl) => (await call("PUT", `${tenant.key}/idp`, { metadataUrl })).body };
}

test("a customer's metadata URL, and each redirect from it, must be a public https name that is not ours", async () => {
  const app = `https://${unique()}.example.net`;
  await createTenant({ apps: [{ url: app, origin: ORIGIN }] });
  const { put } = await customer();
  const refused = [
    ...[
      "http://idp.example.com",
      "http://localhost",
      "https://idp.localhost",
      "https://intranet",
      "https://idp.corp.internal",
    ],
    ...["https://192.0.2.1", "https://0xc0000201", "https://3221225985", "https://[2001:db8::1]"],
    ...[BASE_URL, `${BASE_URL}.`, `${BASE_URL.toUpperCase()}:8443`, CONSOLE, "https://any.ghe.com", app],
  ];
  for (const url of refused) {
    const direct = serve(good);
    expect([url, (await put(`${url}/metadata`)).errors?.[0].field, direct.mock.calls]).toEqual([
      url,
      "idp.metadataUrl",
      [],
    ]);
    const redirected = serve((asked) => (asked === METADATA_URL ? Response.redirect(`${url}/metadata`) : good()));
    expect([url, (await put(METADATA_URL)).code, redirected.mock.calls.length]).toEqual([url, "metadata", 1]);
  }
  serve((asked) => (asked === METADATA_URL ? Response.redirect("https://cdn.example.org/metadata") : good()));
  expect((await put(METADATA_URL)).idp.metadataUrl).toBe(METADATA_URL);
});

test("nothing of a bad reply is shown, in the API or in the portal", async () => {
  const { tenant, put } = await customer();
  const { browser, here } = await inPortal(tenant);
  const answers = [
    () => new Response("<private-words/>"),
    () => new Response("private-words", { status: 418 }),
    () => Response.redirect("http://private-words.example.org/"),
    () => Promise.reject(new Error("private-words")),
  ];
  const said = new Set();
  for (const answer of answers) {
    serve(answer);
    said.add((await put(METADATA_URL)).detail);
    const { status, text } = await submitAfresh(browser, `${here}/setup/idp`, { "idp.metadataUrl": METADATA_URL });
    expect([status, text.includes("private-words")]).toEqual([400, false]);
  }
  expect([...said]).toEqual([expect.stringContaining("did not give usable SAML metadata")]);
});

test("every later refresh is guarded too, even after the operator has saved the URL again", async () => {
  const { tenant, put } = await customer();
  serve(good);
  await put(METADATA_URL);
  await tenant.save({ idp: { metadataUrl: METADATA_URL } });
  const admin = await operator();
  serve(() => new Response(metadataOf(idp).replace("/slo", "/logout")));
  await press(admin, await admin.open(`${CONSOLE}/${tenant.key}/setup/idp`), "Import and continue");
  await submitAfresh(admin, `${CONSOLE}/${tenant.key}/live`, {}, `${CONSOLE}/${tenant.key}/setup/test`);
  serve(good);
  await tenant.api("POST", "idp/refresh");

  const fetch = serve(() => Response.redirect(`${BASE_URL}/private-words`));
  expect([(await tenant.api("POST", "idp/refresh")).body.code, fetch.mock.calls.length]).toEqual(["metadata", 1]);
  expect((await api("GET", tenant.key)).text + JSON.stringify(await tenant.events())).not.toContain("private-words");
});
