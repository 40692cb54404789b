import { afterEach, expect, test, vi } from "vitest";
import { DAY } from "../../src/base/time.ts";
import { oauthApp } from "../mcp/app.ts";
import { adminToken, apiAs, inPortal } from "../support/customers.ts";
import { submitAfresh } from "../support/forms.ts";
import { advance, api, createTenant, idp, ORIGIN, referenceOn, send, unique } from "../support/gateway.ts";
import { OAuthClient } from "../support/mcp.ts";
import { METADATA_URL, metadataOf } from "../support/metadata-server.ts";
import { forgetOrigins, rebind, registry, runAlarm, unreachable } from "../support/objects.ts";

afterEach(() => rebind(registry(), {}));

/** Every host has the metadata, but for METADATA_URL when that redirects. Returns the hosts that are asked. */
function serve(redirectTo) {
  const asked = [];
  vi.spyOn(globalThis, "fetch").mockImplementation(async (url) => {
    asked.push(new URL(url).hostname);
    return redirectTo && url === METADATA_URL ? Response.redirect(redirectTo) : new Response(metadataOf(idp));
  });
  return asked;
}

async function customer(settings) {
  const tenant = await createTenant(settings);
  const call = apiAs((await adminToken(tenant, "idp")).token);
  const put = (metadataUrl) => call("PUT", `${tenant.key}/idp`, { metadataUrl });
  /** Those of these hosts that the customer can have us fetch, directly or by a redirect. */
  const reached = async (...hosts) => {
    const found = [];
    for (const host of hosts) {
      const asked = serve(`https://${host}/metadata`);
      for (const url of [`https://${host}/metadata`, METADATA_URL]) await put(url);
      if (asked.includes(new URL(`https://${host}`).hostname)) found.push(host);
    }
    return found;
  };
  return { tenant, put, reached };
}

const withApp = (host, origin = ORIGIN) => ({ apps: [{ url: `https://${host}`, origin }] });

test("a customer reaches no origin of any tenant, and no domain of the deployment or of an app", async () => {
  const other = await createTenant({
    subdomain: true,
    origin: "https://own.hosting.example:8443",
    ...withApp("wiki.acme.co.uk", "https://listed.hosting.example"),
  });
  const { reached } = await customer();
  const origins = ["own.hosting.example", "OWN.hosting.example:444", "listed.hosting.example"];
  const ofApp = ["acme.co.uk", "db.acme.co.uk", `${"a.".repeat(40)}acme.co.uk`];
  const ofDeployment = ["example.com", "db.example.com", "ghe.com", "a.b.ghe.com"];
  const others = ["idp.hosting.example", "notacme.co.uk", "acme.co.uk.example.org"];
  expect(await reached(...origins, ...ofApp, ...ofDeployment, ...others)).toEqual(others);

  await other.save({ apps: [] });
  expect(await reached("db.acme.co.uk", ...origins)).toEqual(["db.acme.co.uk", "listed.hosting.example"]);
  await api("DELETE", other.key);
  expect(await reached(...origins)).toEqual(origins);
});

test("under a private suffix only our own part is ours, unless the suffix is TENANT_DOMAIN", async () => {
  const { reached } = await customer();
  await rebind(registry(), {
    BASE_URL: "https://samlgate.ours.workers.dev",
    ADMIN_URL: "https://console.ops.example",
    TENANT_DOMAIN: "s3.amazonaws.com",
  });
  const ours = ["app.ours.workers.dev", "db.ops.example", "acme.s3.amazonaws.com", "db.amazonaws.com"];
  expect(await reached(...ours, "idp.theirs.workers.dev")).toEqual(["idp.theirs.workers.dev"]);
});

test("a customer whose IdP is beside their app is told what to do, and the operator can give that URL", async () => {
  const domain = `${unique()}.example`;
  const { tenant, put } = await customer(withApp(`wiki.${domain}`));
  const metadataUrl = `https://idp.${domain}/metadata`;
  const advice = /only the operator can give such a URL.*upload or paste it/;
  const { browser, here } = await inPortal(tenant);
  serve(metadataUrl);
  const page = await submitAfresh(browser, `${here}/setup/idp`, { "idp.metadataUrl": metadataUrl });
  expect([(await put(metadataUrl)).body.detail, (await put(METADATA_URL)).body.detail, page.text]).toEqual(
    Array(3).fill(expect.stringMatching(advice)),
  );
  await tenant.api("PUT", "idp", { metadataUrl });
  expect((await tenant.api("POST", "idp/refresh")).body.idp.metadataUrl).toBe(metadataUrl);
});

test("a refresh that is now refused keeps the certificates, and warns", async () => {
  const domain = `${unique()}.example`;
  const { tenant, put } = await customer();
  serve();
  const { body: saved } = await put(`https://idp.${domain}/metadata`);
  await tenant.save({ idp: saved.idp, ...withApp(`wiki.${domain}`) });
  const asked = serve();
  advance(DAY + 1);
  await runAlarm(tenant);
  const { status, warnings } = (await api("GET", tenant.key)).body;
  expect([asked.includes(`idp.${domain}`), status.idpCertificates, warnings]).toEqual([
    false,
    saved.status.idpCertificates,
    [{ code: "metadata_refresh_failed", message: expect.stringMatching(/last good copy stays.*upload or paste it/) }],
  ]);
  vi.restoreAllMocks();
  await tenant.signedIn();
});

test("the server behind the operator's URL cannot redirect us to another host of ours", async () => {
  const tenant = await createTenant();
  serve("https://cdn.example.org/metadata");
  expect((await tenant.api("PUT", "idp", { metadataUrl: METADATA_URL })).status).toBe(200);
  for (const target of [ORIGIN, "https://db.example.com."]) {
    const asked = serve(`${target}/purge`);
    const refusals = [
      await tenant.api("POST", "idp/refresh"),
      await tenant.api("PUT", "idp", { metadataUrl: METADATA_URL }),
    ];
    expect([refusals.map(({ body }) => body.detail), asked]).toEqual([
      Array(2).fill(expect.stringContaining("give the URL that it redirects to")),
      Array(2).fill(new URL(METADATA_URL).hostname),
    ]);
  }
});

test("an MCP client's document is not fetched from an origin or from our domains", async () => {
  await createTenant({ subdomain: true, origin: "https://mcp.hosting.example" });
  const { app, browser, tenant } = await oauthApp();
  const asked = serve();
  for (const host of ["mcp.hosting.example", "db.example.com", "db.example.net"]) {
    const page = await new OAuthClient(send, app, `https://${host}/client.json`).consentPage(browser, idp);
    const [event] = await tenant.events(`reference=${referenceOn(page)}`);
    expect([asked, page.code, JSON.stringify(event)]).toEqual([
      [],
      "invalid_client_metadata",
      expect.stringMatching(/our own domains.*oauth.metadataDocuments/),
    ]);
    expect(page.text).toContain("oauth.metadataDocuments");
  }
});

test("the origins of stored tenants count, and nothing is fetched until all are known", async () => {
  const stored = await createTenant({ subdomain: true, origin: "https://stored.hosting.example" });
  const { put, reached } = await customer();
  await forgetOrigins();
  await rebind(
    registry(),
    unreachable("TENANT", (key) => key === stored.key),
  );
  const asked = serve();
  const { status, text } = await put(METADATA_URL);
  expect([status, text.includes(stored.slug), asked]).toEqual([503, false, []]);
  await rebind(registry(), {});
  expect(await reached("stored.hosting.example", "idp.hosting.example")).toEqual(["idp.hosting.example"]);
});
