import { afterAll, describe, expect, test } from "vitest";
import { pemBody } from "../../src/xmlsec/pem.ts";
import { heading, launchChromium, press } from "../support/chromium.ts";
import { createIdp } from "../support/idp.ts";
import { send, startServer } from "../support/server.ts";
import { startSimpleSamlPhp } from "../support/simplesamlphp.ts";

const [server, idp, newPage] = await Promise.all([startServer(), startSimpleSamlPhp(), launchChromium()]);
afterAll(() => server.stop());

const binding = (name) => `urn:oasis:names:tc:SAML:2.0:bindings:HTTP-${name}`;
let count = 0;

/** Each side is configured from the other's metadata. With no origin, the tenant's URL is the profile page. */
async function connect(hosted = {}, settings = {}, editOurMetadata = (xml) => xml) {
  idp.configure(hosted);
  const key = `enterprises/tenant${++count}`;
  const { serviceProvider } = await server.api("PUT", key, {
    idp: { metadataUrl: idp.metadataUrl },
    subdomain: true,
    ...settings,
  });
  idp.trust(editOurMetadata(await (await send(serviceProvider.metadataUrl)).text()));
  idp.configure(hosted);
  return { key, url: serviceProvider.entityId };
}

async function signIn(page, url) {
  await page.goto(url);
  await idp.signIn(page);
  await heading(page, "Mona Müller");
}

/** The requests that have reached a path, as "METHOD query-or-body". */
function watch(page, path) {
  const seen = [];
  page.on(
    "request",
    (request) =>
      request.url().includes(path) && seen.push(`${request.method()} ${request.postData() ?? request.url()}`),
  );
  return seen;
}

describe.each([
  ["plain", {}, {}],
  ["with only the assertion signed", { "saml20.sign.response": false }, {}],
  ["encrypted", { "assertion.encryption": true }, { requireEncryption: true }],
  [
    "encrypted, with an EncryptedID and an unsigned Response",
    { "assertion.encryption": true, "nameid.encryption": true, "saml20.sign.response": false },
    { requireEncryption: true },
  ],
])("%s", (_name, hosted, settings) => {
  test("begun by us", async () => {
    const { key, url } = await connect(hosted, { ...settings, unsolicited: "refuse" });
    const page = await newPage();
    await signIn(page, `${url}/saml/session?deep=1`);
    expect(page.url()).toBe(`${url}/saml/session?deep=1`);
    expect(await page.locator("main").innerText()).toContain("R&D, Zürich");
    expect((await server.api("GET", `${key}/members`)).items).toMatchObject([
      { nameId: "mona", emails: ["mona@example.com"] },
    ]);
  });

  test("begun by the IdP", async () => {
    const { url } = await connect(hosted, settings);
    const page = await newPage();
    await signIn(
      page,
      `${idp.url}/saml2/idp/SSOService.php?${new URLSearchParams({ spentityid: url, RelayState: `${url}/saml/session` })}`,
    );
    expect(page.url()).toBe(`${url}/saml/session`);
  });
});

test("restart turns a sign-in begun by the IdP into our own", async () => {
  const { url } = await connect({}, { unsolicited: "restart" });
  const page = await newPage();
  const posts = watch(page, "/saml/consume");
  await signIn(page, `${idp.url}/saml2/idp/SSOService.php?${new URLSearchParams({ spentityid: url })}`);
  expect(posts).toHaveLength(2);
});

describe.each([
  ["Redirect", "GET"],
  ["POST", "POST"],
])("on the HTTP-%s binding", (name, method) => {
  const hosted = {
    SingleSignOnServiceBinding: [binding(name)],
    SingleLogoutServiceBinding: [binding(name)],
    "validate.authnrequest": true,
  };
  const onlyThisBinding = (xml) =>
    xml.replace(/<md:SingleLogoutService [^>]+>/g, (service) => (service.includes(binding(name)) ? service : ""));

  test("it verifies our signed request, and refuses one that it cannot verify", async () => {
    const stranger = pemBody((await createIdp()).certificate);
    const page = await newPage();
    const requests = watch(page, "SSOService.php");
    await signIn(page, (await connect(hosted, { signRequests: true })).url);
    expect(requests[0]).toMatch(new RegExp(`^${method} .*SAMLRequest=`));

    await page.goto(
      (
        await connect(hosted, { signRequests: true }, (xml) =>
          xml.replace(/(?<=X509Certificate>)[^<]+(?=<\/ds:X509C)/g, stranger),
        )
      ).url,
    );
    await page
      .getByText(/Unable to validate signature/i)
      .first()
      .waitFor();
  });

  test("single logout begun by us ends the IdP's session too", async () => {
    const { url } = await connect(hosted, { signRequests: true }, onlyThisBinding);
    const page = await newPage();
    await signIn(page, url);
    const [sent, received] = [watch(page, "SingleLogoutService.php"), watch(page, "/saml/slo")];
    await page.goto(`${url}/saml/logout`);
    await press(page, "Sign out");
    await page.getByText("Your identity provider has signed you out too").waitFor();
    expect([sent[0], received[0]].map((request) => request.split(" ")[0])).toEqual([method, method]);
    await page.goto(url);
    await page.locator("#password").waitFor();
  });

  test("single logout begun by the IdP ends ours, and it accepts our answer", async () => {
    const { key, url } = await connect(
      { ...hosted, "nameid.encryption": name === "POST" },
      { signRequests: true },
      onlyThisBinding,
    );
    const [page, elsewhere] = [await newPage(), await newPage()];
    await signIn(page, url);
    await signIn(elsewhere, url);
    const received = watch(page, "/saml/slo");
    await page.goto(`${idp.url}/saml2/idp/SingleLogoutService.php?ReturnTo=${idp.url}/logout.php`);
    await page.waitForURL(`${idp.url}/logout.php`);
    expect(received[0]).toMatch(new RegExp(`^${method} .*SAMLRequest=`));
    const [{ id }] = (await server.api("GET", `${key}/members`)).items;
    expect((await server.api("GET", `${key}/members/${id}`)).sessions).toHaveLength(1);
    await elsewhere.reload();
    await heading(elsewhere, "Mona Müller");
  });
});
