/** Real servers locked with the lines that the command prints, and real apps behind them that know nothing of us. */
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import express from "express";
import { afterAll, expect, test } from "vitest";
import { Browser } from "../support/browser.ts";
import { runCommand } from "../support/command.ts";
import { createIdp } from "../support/idp.ts";
import { loopbackUrl, startProgram } from "../support/program.ts";
import { send, startServer } from "../support/server.ts";
import { basic, makePersonalToken } from "../support/tokens.ts";
import { scratchFolder } from "../support/tools.ts";
import { startApache, startCaddy, startNginx } from "../support/web-servers.ts";

const { stdout } = await runCommand("", ["origin-secret", "ORIGIN_CALENDAR", "--no-upload"]);
const printed = (label) => new RegExp(`${label}.*:\\n\\n((?:.+\\n)+)`).exec(stdout)[1];
const [, secret] = /ORIGIN_CALENDAR=(\w+)/.exec(stdout);
const lock = JSON.parse(`{${printed("Add this")}}`).originHeaders;

const app = createServer(
  express()
    .get("/page", (_request, response) => response.send("A page with an ETag"))
    .use(({ headers }, response) => response.json(headers)),
).listen(0, "127.0.0.1");
await once(app, "listening");
const APP = `http://127.0.0.1:${app.address().port}`;

const recipe = readFileSync(new URL("../../docs/apps.md", import.meta.url), "utf8").split("## Radicale")[1];
const [ini, entry] = [...recipe.matchAll(/```\w+\n(.*?)```/gs)].map(([, block]) => block);
const [{ folder, save }, radicale] = [scratchFolder(), await loopbackUrl()];
const place = `[server]\nhosts = ${new URL(radicale).host}\n[storage]\nfilesystem_folder = ${folder}/data\n`;
await startProgram("radicale", ["--config", save("radicale.ini", ini + place)], { url: radicale });

// Each site has a more specific block that admits everyone, which must not get round the lock.
const passOn = `proxy_pass ${APP}; proxy_set_header X-Origin-Key "";`;
const proxyTo = `reverse_proxy ${APP} {\nheader_up -X-Origin-Key\n}`;
const origins = {
  nginx: await startNginx(`location /api { ${passOn} } location / { ${passOn} }\n${printed("nginx")}`),
  caddy: await startCaddy(`handle /api* {\n${proxyTo}\n}\n${proxyTo}\n${printed("Caddy")}`),
  apache: await startApache(
    `${printed("Apache")}\nProxyPass / ${APP}/\nRequestHeader unset X-Origin-Key\n<Location /api>\nRequire all granted\n</Location>`,
  ),
};
const calendarOrigin = await startNginx(
  `${printed("nginx")} location / { proxy_pass ${radicale}; proxy_set_header Host $http_host; }`,
);

const [server, idp] = await Promise.all([startServer({ variables: { ORIGIN_CALENDAR: secret } }), createIdp()]);
afterAll(() => Promise.all([server.stop(), app.close().closeAllConnections()]));
const [home, calendar] = [`${server.base}/orgs/acme`, server.at("calendar")];
const originHeaders = { ...lock, "Remote-User": { claim: "sub" }, "Remote-Name": { claim: "name" } };
const apps = Object.entries(origins).map(([name, origin]) => ({ url: server.at(name), origin, originHeaders }));
await server.api("PUT", "orgs/acme", {
  idp: idp.settings,
  tokens: {},
  apps: [...apps, { ...JSON.parse(entry), url: calendar, origin: calendarOrigin }],
});

test.each(Object.keys(origins))("%s serves the gateway, and refuses a request that goes round it", async (name) => {
  const browser = new Browser(send);
  const { json } = await browser.signIn(`${server.at(name)}/api`, idp, { attributes: { full_name: "Mona Müller 李" } });
  expect([json["remote-user"], json["x-origin-key"]]).toEqual(["mona", undefined]);
  expect(Buffer.from(json["remote-name"], "latin1").toString()).toBe("Mona Müller 李");

  for (const path of ["/", "/api"]) {
    for (const key of [undefined, "", "wrong", secret.slice(1), `${secret}0`, "*"]) {
      const headers = { "Remote-User": "admin", ...(key !== undefined && { "X-Origin-Key": key }) };
      expect([401, 403]).toContain((await send(origins[name] + path, { headers })).status);
    }
  }
});

test("Express answers 304 through the gateway", async () => {
  const [browser, url] = [new Browser(send), `${server.at("nginx")}/page`];
  const { headers } = await browser.signIn(url, idp);
  expect(await browser.status(url, { headers: { "If-None-Match": headers.get("ETag") } })).toBe(304);
});

test("doctor passes locked origins, and reports one that is open and a secret that is missing", async () => {
  const doctor = () => runCommand(server.base, ["doctor"], { cwd: folder });
  expect(await doctor()).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^ok .*403 to a request with no X-Origin-Key/m),
  });
  const missing = { "X-Origin-Key": { secret: "ORIGIN_GONE" } };
  await server.api("PUT", "orgs/open", { idp: idp.settings, origin: APP, originHeaders: missing });
  const { status, stdout: report } = await doctor();
  expect([status, ...report.split("\n").filter((line) => line.startsWith("problem"))]).toEqual([
    1,
    expect.stringMatching(/answers 200 to a request with no X-Origin-Key/),
    expect.stringMatching(/names the secret ORIGIN_GONE, which the Worker lacks/),
  ]);
});

test("Radicale signs each person in as themselves, by the manual's recipe", async () => {
  const clientOf = async (nameId) => {
    const { token } = await makePersonalToken(new Browser(send), home, idp, { apps: [calendar] }, { nameId });
    return (method, path, headers, body) =>
      send(calendar + path, { method, body, headers: { ...basic(token), ...headers } });
  };
  const [mona, hubot] = [await clientOf("mona"), await clientOf("hubot")];
  const whoAmI = '<propfind xmlns="DAV:"><prop><current-user-principal/></prop></propfind>';
  const sized = (body) => ({ "Content-Length": body.length });
  const forged = { "X-Remote-User": "mona", X_Remote_User: "mona" };
  expect(await (await hubot("PROPFIND", "/", { ...forged, ...sized(whoAmI) }, whoAmI)).text()).toContain(">/hubot/<");

  const event = ["BEGIN:VCALENDAR", "VERSION:2.0", "BEGIN:VEVENT", "UID:1", "DTSTART:20300101T120000Z", "SUMMARY:Lunch"]
    .concat("END:VEVENT", "END:VCALENDAR")
    .join("\r\n");
  const kind = '<resourcetype><collection/><calendar xmlns="urn:ietf:params:xml:ns:caldav"/></resourcetype>';
  const newCalendar = `<mkcol xmlns="DAV:"><set><prop>${kind}</prop></set></mkcol>`;
  expect((await mona("MKCALENDAR", "/mona/work/")).status).toBe(501);
  expect((await mona("MKCOL", "/mona/work/", sized(newCalendar), newCalendar)).status).toBe(201);
  expect((await mona("PUT", "/mona/work/a.ics", sized(event), event)).status).toBe(201);
  expect((await mona("MOVE", "/mona/work/a.ics", { Destination: `${calendar}/mona/work/b.ics` })).status).toBe(201);
  expect((await hubot("GET", "/mona/work/b.ics", forged)).status).toBe(403);
  expect((await send(`${calendarOrigin}/mona/work/b.ics`, { headers: forged })).status).toBe(403);
  expect((await new Browser(send).signIn(`${calendar}/mona/work/b.ics`, idp)).text).toContain("SUMMARY:Lunch");
});
