import { env } from "cloudflare:workers";
import { describe, expect, test, vi } from "vitest";
import { DAY, HOUR } from "../../src/base/time.ts";
import { SAVED_FORMS } from "../support/encodings.ts";
import { advance, anotherIsolate, api, createTenant, idp, newBrowser, unique } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import { aggregate, idpMetadata, keyDescriptor } from "../support/metadata.ts";
import { runAlarm } from "../support/objects.ts";
import { codeFrom } from "../support/tenants.ts";

const URL = "https://idp.example.com/metadata";
const next = await createIdp();
const metadataOf = (...idps) =>
  idpMetadata(idps[0].entityId, idps.map(({ certificate }) => keyDescriptor(certificate)).join(""));
const serve = (answer) => vi.spyOn(globalThis, "fetch").mockImplementation(async (url, init) => answer(url, init));

test("pasted metadata is saved as its values, and those give the same tenant again", async () => {
  const metadataXml = aggregate(metadataOf(idp, next), idpMetadata("another", keyDescriptor(next.certificate)));
  const tenant = await createTenant({ idp: { metadataXml, entityId: idp.entityId } });
  const { body } = await api("GET", tenant.key);
  expect(body.idp).toEqual({
    entityId: idp.entityId,
    ssoUrl: "https://idp.example.com/sso?a=1&b=2",
    sloUrl: "https://idp.example.com/slo",
    certificates: [idp.certificate, next.certificate],
  });
  expect((await api("PUT", tenant.key, body)).body.idp).toEqual(body.idp);
  expect((await newBrowser().open(tenant.url)).url).toMatch(/^https:\/\/idp\.example\.com\/sso\?a=1&b=2&SAMLRequest=/);
});

test("a rollover has no downtime, and a removed certificate stops working even where KV is stale", async () => {
  const tenant = await createTenant();
  const browser = await tenant.signedIn();
  expect(await codeFrom(tenant, next)).toBe("bad_signature");
  await tenant.save({ idp: { ...idp.settings, certificates: [idp.certificate, next.certificate] } });
  expect([await codeFrom(tenant, idp), await codeFrom(tenant, next)]).toEqual([null, null]);

  const stale = await env.PUBLISHED.get(`tenant:${tenant.key}`);
  await tenant.save({ idp: next.settings });
  const laggard = await anotherIsolate({ PUBLISHED: { get: async () => stale } });
  expect([await codeFrom(tenant, idp), await codeFrom(tenant, idp, laggard)]).toEqual([
    "bad_signature",
    "bad_signature",
  ]);
  expect([await codeFrom(tenant, next, laggard), await browser.status(tenant.url)]).toEqual([null, 200]);
  expect((await tenant.events("type=certificate")).map(({ code }) => code)).toEqual(["removed", "added", "added"]);
});

describe("a metadata URL", () => {
  test("is read again once a day", async () => {
    const fetch = serve(() => new Response(metadataOf(idp)));
    const tenant = await createTenant({ idp: { metadataUrl: URL } });
    await runAlarm(tenant);
    expect(fetch).toHaveBeenCalledTimes(1);
    serve(() => new Response(metadataOf(next)));
    advance(DAY);
    await runAlarm(tenant);
    expect([await codeFrom(tenant, idp), await codeFrom(tenant, next)]).toEqual(["bad_signature", null]);
  });

  test.each([
    ["an error", () => new Response("", { status: 500 }), "HTTP 500"],
    ["a sign-in page", () => new Response("<html/>"), "no SAML 2.0 identity provider"],
    ["another entity ID", () => new Response(metadataOf({ ...next, entityId: "urn:other" })), "urn:other"],
  ])("that gives %s keeps the last good copy, warns, and is tried again", async (_name, answer, reason) => {
    serve(() => new Response(metadataOf(idp)));
    const tenant = await createTenant({ idp: { metadataUrl: URL } });
    serve(answer);
    advance(DAY);
    await runAlarm(tenant);
    const warning = { code: "metadata_refresh_failed", message: expect.stringContaining(reason) };
    expect((await api("GET", tenant.key)).body.warnings).toEqual([warning]);
    expect(await tenant.events("type=warning")).toMatchObject([warning]);
    expect((await tenant.api("POST", "idp/refresh")).body.code).toBe("metadata");
    expect([await codeFrom(tenant, idp), await codeFrom(tenant, next)]).toEqual([null, "bad_signature"]);

    serve(() => new Response(metadataOf(idp)));
    advance(HOUR);
    await runAlarm(tenant);
    expect((await api("GET", tenant.key)).body.warnings).toEqual([]);
  });

  test("that is down does not stop other settings from being saved, and its warning stays", async () => {
    serve(() => new Response(metadataOf(idp)));
    const tenant = await createTenant({ idp: { metadataUrl: URL } });
    serve(() => new Response("", { status: 503 }));
    await tenant.api("POST", "idp/refresh");
    const { body } = await api("PUT", tenant.key, {
      ...(await api("GET", tenant.key)).body,
      allow: { groups: ["staff"] },
    });
    expect([body.warnings[0].code, await codeFrom(tenant, idp)]).toEqual(["metadata_refresh_failed", "forbidden"]);
  });

  const redirects = (count) => (url) => {
    const hop = Number(url.split("?")[1] ?? 0);
    return hop < count
      ? new Response(null, { status: 302, headers: { Location: `?${hop + 1}` } })
      : new Response(metadataOf(idp));
  };
  const endless = () =>
    new Response(new ReadableStream({ pull: (controller) => controller.enqueue(new Uint8Array(65536)) }));
  const silent = (_url, { signal }) => {
    signal.throwIfAborted();
    return new Response(metadataOf(idp));
  };

  test.each([
    ["redirects more than 3 times", redirects(4)],
    ["is not an https URL", () => Response.redirect("http://idp.example.com/")],
    ["larger than 5 MiB", endless],
    ["within 10 seconds", silent],
  ])("is refused when it %s", async (reason, answer) => {
    serve(answer);
    if (answer === silent) vi.spyOn(AbortSignal, "timeout").mockImplementation(() => AbortSignal.abort());
    const { body } = await api("PUT", `orgs/${unique()}`, { idp: { metadataUrl: URL } });
    expect([body.code, body.errors]).toEqual([
      "metadata",
      [{ field: "idp.metadataUrl", message: expect.stringContaining(reason) }],
    ]);
  });

  test("may redirect three times, and be in any saved form", async () => {
    for (const answer of [
      redirects(3),
      ...SAVED_FORMS.map(
        ([, save]) =>
          () =>
            new Response(save(metadataOf(idp))),
      ),
    ]) {
      serve(answer);
      expect((await api("PUT", "orgs/forms", { idp: { metadataUrl: URL } })).body.idp).toEqual({
        metadataUrl: URL,
        entityId: idp.entityId,
      });
    }
  });
});

test("a certificate warns from 30 days before it expires, and still works afterwards", async () => {
  const created = new Date(Date.now() + 40 * DAY);
  created.setUTCFullYear(created.getUTCFullYear() - 10);
  const ageing = await createIdp(undefined, created);
  const tenant = await createTenant({ idp: ageing.settings });
  for (const [days, codes] of [
    [9, []],
    [2, ["certificate_expiring"]],
    [30, ["certificate_expired"]],
  ]) {
    advance(days * DAY);
    await runAlarm(tenant);
    expect((await api("GET", tenant.key)).body.warnings.map(({ code }) => code)).toEqual(codes);
    expect((await tenant.events("type=warning&limit=1")).map(({ code }) => code)).toEqual(codes);
    expect(await codeFrom(tenant, ageing)).toBe(null);
  }
});

test("metadata past its validUntil is used, with a warning", async () => {
  const tenant = await createTenant({
    idp: { metadataXml: metadataOf(idp).replace("entityID", 'validUntil="2020-01-01T00:00:00Z" entityID') },
  });
  expect((await api("GET", tenant.key)).body.warnings).toMatchObject([{ code: "metadata_expired" }]);
  expect(await codeFrom(tenant, idp)).toBe(null);
});
