/** The ACS offers its answer to the Login while it is still using the assertion up. */
import { expect, test } from "vitest";
import { MINUTE, SECOND } from "../../src/base/time.ts";
import { Browser } from "../support/browser.ts";
import { advance, createTenant, idp, newBrowser, send, sendWith } from "../support/gateway.ts";
import { fail, overtaking, unreachable } from "../support/objects.ts";

/** The ACS calls the Login to offer, and then to confirm. */
const unconfirmed = () => sendWith(overtaking("LOGIN 2", fail));

async function begin() {
  const tenant = await createTenant();
  const browser = newBrowser();
  const { sent } = await browser.open(tenant.url);
  const respond = (facts) => idp.respond(tenant.url, { inResponseTo: sent.id, ...facts });
  async function post(xml, through = send) {
    const { headers } = await through(`${tenant.url}/saml/consume`, Browser.fromIdp(xml, sent.relayState));
    const location = headers.get("Location");
    return { error: headers.get("X-Samlgate-Error"), finishUrl: location?.includes("code=") ? location : null };
  }
  return { tenant, browser, respond, post };
}

test("a replay gets no code, and can neither answer nor burn the attempt", async () => {
  const { tenant, browser, respond, post } = await begin();
  const xml = await respond();
  await post(xml, sendWith(unreachable("LOGIN")));
  expect(await post(xml)).toEqual({ error: "replay", finishUrl: null });

  const [, login] = / InResponseTo="_(\w+)"/.exec(xml);
  const guess = `${new URL(tenant.url).origin}/.samlgate/finish?tenant=${tenant.key}&login=${login}&code=0`;
  expect((await browser.open(guess)).code).toBe("unknown_request");
  expect(await tenant.events("type=sign_in")).toEqual([]);
  expect((await browser.open((await post(await respond())).finishUrl)).status).toBe(200);
});

test("of many posts of one assertion at once, one gets a code, and that code works", async () => {
  const { browser, respond, post } = await begin();
  const xml = await respond();
  const answers = await Promise.all(Array.from({ length: 8 }, () => post(xml)));
  const won = answers.filter(({ finishUrl }) => finishUrl);
  expect(won).toHaveLength(1);
  expect((await browser.open(won[0].finishUrl)).status).toBe(200);
});

test("a confirmed offer is the attempt's one answer", async () => {
  const { respond, post } = await begin();
  expect((await post(await respond())).finishUrl).not.toBeNull();
  expect(await post(await respond())).toEqual({ error: "unknown_request", finishUrl: null });
});

test("an offer that another answer overtakes opens nothing, and leaves that answer whole", async () => {
  const { browser, respond, post } = await begin();
  const overtaken = await post(await respond({ nameId: "first" }), unconfirmed());
  const answer = await post(await respond({ nameId: "second" }));
  expect((await browser.open(overtaken.finishUrl)).code).toBe("unknown_request");
  expect((await browser.open(answer.finishUrl)).json.headers["x-forwarded-user"]).toBe("second");
});

test("an unconfirmed offer's code lasts a minute", async () => {
  const { browser, respond, post } = await begin();
  const { finishUrl } = await post(await respond(), unconfirmed());
  advance(MINUTE + SECOND);
  expect((await browser.open(finishUrl)).code).toBe("unknown_request");
});

test("an unconfirmed offer's code needs the browser that began, and has one try", async () => {
  const { browser, respond, post } = await begin();
  const { finishUrl } = await post(await respond(), unconfirmed());
  expect((await newBrowser().open(finishUrl)).code).toBe("browser_mismatch");
  expect((await browser.open(finishUrl)).code).toBe("unknown_request");
});
