/** Our own routes finish when the client leaves. Only a direct socket shows workerd that it has. */

import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, expect, test } from "vitest";
import { Browser } from "../support/browser.ts";
import { VARIABLES } from "../support/deployment.ts";
import { createIdp } from "../support/idp.ts";
import { idpMetadata, keyDescriptor } from "../support/metadata.ts";
import { send, startServer } from "../support/server.ts";

const metadataServer = createServer().listen(0, "127.0.0.1");
const [server, idp] = await Promise.all([
  startServer({ entry: "test/gate/slow-sign-out.ts" }),
  createIdp(),
  once(metadataServer, "listening"),
]);
afterAll(() => Promise.all([server.stop(), metadataServer.close()]));

const metadataUrl = `http://127.0.0.1:${metadataServer.address().port}/metadata`;
const PATIENTLY = { timeout: 10_000 };

/** Sends a whole request, and returns the socket for the caller to reset. workerd does not notice a plain close. */
async function begin(method, url, headers, body = "") {
  const { host, pathname } = new URL(url);
  const lines = Object.entries({ Host: host, "Content-Length": Buffer.byteLength(body), ...headers });
  const socket = connect(server.port, "127.0.0.1");
  const text = `${method} ${pathname} HTTP/1.1\r\n${lines.map((line) => `${line.join(": ")}\r\n`).join("")}\r\n${body}`;
  await new Promise((resolve) => socket.write(text, resolve));
  return socket;
}

/** Hangs up while the Worker waits for the IdP's metadata, and only then lets the metadata arrive. */
async function hangUpDuringFetch(...request) {
  const [socket, [, response]] = await Promise.all([begin(...request), once(metadataServer, "request")]);
  socket.resetAndDestroy();
  await sleep(200);
  response.end(idpMetadata(idp.entityId, keyDescriptor(idp.certificate)));
}

test("a sign-out that has ended the session is logged", async () => {
  const { url } = (await server.api("PUT", "orgs/leaving", { idp: idp.settings, sessionCacheSeconds: 0 })).status;
  const browser = new Browser(send);
  await browser.signIn(url, idp);
  const socket = await begin("POST", `${url}/saml/logout`, { Cookie: browser.cookieHeader(url) });
  await expect.poll(() => browser.status(`${url}/saml/session`), PATIENTLY).toBe(401);
  socket.resetAndDestroy();
  const logged = async () => (await server.api("GET", "orgs/leaving/audit?type=sign_out")).items;
  await expect.poll(logged, PATIENTLY).toHaveLength(1);
});

test("the admin API finishes a save", async () => {
  const headers = { Authorization: `Bearer ${VARIABLES.ADMIN_TOKEN}` };
  await hangUpDuringFetch("PUT", `${server.base}/api/v1/orgs/saved`, headers, JSON.stringify({ idp: { metadataUrl } }));
  await expect
    .poll(async () => (await send(`${server.base}/orgs/saved/saml/jwks`)).status, { timeout: 15_000 })
    .toBe(200);
});

test("the console finishes a save", async () => {
  await server.api("PUT", "enterprises/drafted", {});
  const page = `${server.at("console")}/enterprises/drafted/setup/idp`;
  const browser = new Browser(send);
  await browser.submit(`${server.at("console")}/login`, { token: VARIABLES.ADMIN_TOKEN });
  const hidden = [...(await browser.open(page)).text.matchAll(/type="hidden" name="([^"]+)" value="([^"]*)"/g)];
  const fields = {
    ...Object.fromEntries(hidden.map(([, name, value]) => [name, value.replaceAll("&quot;", '"')])),
    "idp.metadataUrl": metadataUrl,
  };
  const headers = {
    Cookie: browser.cookieHeader(page),
    Origin: server.at("console"),
    "Content-Type": "application/x-www-form-urlencoded",
  };
  await hangUpDuringFetch("POST", page, headers, String(new URLSearchParams(fields)));
  await expect.poll(async () => (await browser.open(page)).text, PATIENTLY).toContain(metadataUrl);
});
