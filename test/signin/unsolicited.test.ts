import { expect, test } from "vitest";
import { Browser } from "../support/browser.ts";
import { createTenant, idp, newBrowser, referenceOn, send } from "../support/gateway.ts";

test("by default, someone else's response gives a fresh browser no session, and begins our own sign-in", async () => {
  const tenant = await createTenant();
  const browser = newBrowser();
  const atIdp = await browser.postUnsolicited(tenant.url, idp, { nameId: "someone-else" });
  expect(atIdp.sent?.issuer).toBe(tenant.url);
  expect([await browser.status(tenant.url), (await tenant.api("GET", "members")).body.items]).toEqual([401, []]);
  expect((await browser.answer(idp, atIdp)).json.headers["x-forwarded-user"]).toBe("mona");
});

test("by default, an IdP that cannot answer our request is refused, and page and log name the setting", async () => {
  const tenant = await createTenant();
  const page = await newBrowser().signIn(tenant.url, idp, { inResponseTo: null });
  expect([page.status, page.code]).toEqual([403, "unsolicited"]);
  expect(await tenant.events("type=refusal")).toMatchObject([
    { code: "unsolicited", fix: expect.stringContaining('set unsolicited to "accept"') },
  ]);
  const [{ message }] = await tenant.events(`reference=${referenceOn(page)}`);
  for (const text of [page.text, message]) expect(text).toContain("the setting unsolicited is");
});

test("accept: signs in, and RelayState may name a path or URL in the tenant", async () => {
  const tenant = await createTenant({ unsolicited: "accept" });
  for (const relayState of [`/${tenant.key}/inbox?x=1`, `${tenant.url}/inbox?x=1`]) {
    const page = await newBrowser().postUnsolicited(tenant.url, idp, {}, relayState);
    expect([page.status, page.url]).toEqual([200, `${tenant.url}/inbox?x=1`]);
  }
});

test("accept: the code cannot be passed to another browser", async () => {
  const tenant = await createTenant({ unsolicited: "accept" });
  const posted = await newBrowser().step(`${tenant.url}/saml/consume`, Browser.fromIdp(await idp.respond(tenant.url)));
  expect((await newBrowser().open(posted.headers.get("Location"))).code).toBe("browser_mismatch");
});

test("accept: an IdP that leaves InResponseTo out still returns to the deep link", async () => {
  const tenant = await createTenant({ unsolicited: "accept" });
  expect((await newBrowser().signIn(`${tenant.url}/deep`, idp, { inResponseTo: null })).url).toBe(`${tenant.url}/deep`);
});

test("refuse: says so, and offers a link that works", async () => {
  const tenant = await createTenant({ unsolicited: "refuse" });
  const browser = newBrowser();
  const page = await browser.postUnsolicited(tenant.url, idp);
  expect([page.status, page.code]).toEqual([403, "unsolicited"]);
  expect((await browser.signIn(/class="button primary" href="([^"]+)"/.exec(page.text)[1], idp)).status).toBe(200);
});

test("an InResponseTo that no signature covers does not make a response solicited", async () => {
  const tenant = await createTenant({ unsolicited: "refuse" });
  const editAssertion = (xml) => xml.replace(/InResponseTo="[^"]+"/, "");
  expect((await newBrowser().signIn(tenant.url, idp, { editAssertion })).code).toBe("unsolicited");
  expect((await newBrowser().signIn(tenant.url, idp, { editAssertion, signed: "response" })).status).toBe(200);
});

test("restart: makes no session, begins our own sign-in, and keeps the RelayState's page", async () => {
  const tenant = await createTenant({ unsolicited: "restart" });
  const browser = newBrowser();
  for (const page of ["first", "second"]) {
    const atIdp = await browser.postUnsolicited(tenant.url, idp, { nameId: "someone-else" }, `${tenant.url}/${page}`);
    const landed = await browser.answer(idp, atIdp);
    expect([landed.url, landed.json.headers["x-forwarded-user"]]).toEqual([`${tenant.url}/${page}`, "mona"]);
  }
  expect([...browser.jar(tenant.url).keys()].filter((name) => name.includes("login"))).toHaveLength(1);
  expect((await tenant.api("GET", "members?nameId=someone-else")).body.items).toEqual([]);
});

test("restart: a browser's script says whether a second tile is in a new tab, and twenty in a row end a loop", async () => {
  const tenant = await createTenant();
  const browser = newBrowser((url, init) =>
    send(url, { ...init, headers: { ...init.headers, "Sec-Fetch-Site": "none" } }),
  );
  const linkOn = ({ text }) => /class="button primary" href="([^"]+)"/.exec(text)[1].replaceAll("&amp;", "&");
  const tile = async () => linkOn(await browser.postUnsolicited(tenant.url, idp));
  expect(await tile()).toContain("SAMLRequest=");
  const asking = await tile();
  expect((await browser.open(asking)).code).toBe("unsolicited");
  const codes = [];
  for (let tab = 2; tab <= 21; tab++) codes.push((await browser.open(`${asking}new`)).code);
  expect(codes).toEqual([...Array(19).fill(null), "unsolicited"]);
});

const IDPS = [
  ["keeps RelayState", true],
  ["drops RelayState", false],
];

test.each(
  ["accept", "restart", "refuse"].flatMap((mode) =>
    IDPS.flatMap((kind) => [
      [mode, ...kind, true],
      [mode, ...kind, false],
    ]),
  ),
)(
  "%s never loops with an IdP that ignores requests and %s (relay %s, cookies %s)",
  async (unsolicited, _kind, keepsRelayState, acceptsCookies) => {
    const tenant = await createTenant({ unsolicited });
    const browser = Object.assign(newBrowser(), { acceptsCookies });
    let page = await browser.open(tenant.url);
    for (let trips = 0; page.sent && trips < 2; trips++) {
      page = await browser.postUnsolicited(tenant.url, idp, {}, keepsRelayState ? page.sent.relayState : undefined);
    }
    expect(page.status).toBe(unsolicited === "accept" && acceptsCookies ? 200 : 403);
  },
);

test.each(["accept", "restart"])("%s: a tile's own InResponseTo begins our sign-in, once", async (unsolicited) => {
  const tenant = await createTenant({ unsolicited });
  const tile = (browser) =>
    browser.postUnsolicited(tenant.url, idp, { inResponseTo: "_made-up" }, `${tenant.url}/deep`);
  const browser = newBrowser();
  const atIdp = await tile(browser);
  expect(await browser.status(tenant.url)).toBe(401);
  expect(await browser.answer(idp, atIdp)).toMatchObject({ status: 200, url: `${tenant.url}/deep` });

  const looping = newBrowser();
  await tile(looping);
  expect((await tile(looping)).code).toBe("unsolicited");
});

test("refuse: a tile's own InResponseTo begins nothing", async () => {
  const tenant = await createTenant({ unsolicited: "refuse" });
  expect((await newBrowser().postUnsolicited(tenant.url, idp, { inResponseTo: "_made-up" })).code).toBe(
    "unknown_request",
  );
});
