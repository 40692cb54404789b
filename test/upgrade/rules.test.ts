/** Rules for paths and headers for the origin. An upgrade that lost either would let people in. */
import { expect, test } from "vitest";
import { MAIN } from "../support/command.ts";
import {
  commandFor,
  deployRelease,
  fromEachRelease,
  idp,
  newBrowser,
  ORIGIN_SECRET,
  origin,
  outcomeOf,
  scriptWith,
  signedIn,
} from "./deployment.ts";
import { startClient } from "./oidc-client.ts";

const GUARDS = {
  publicPaths: ["/docs"],
  pathRules: [
    { paths: ["/admin", "/docs/internal"], allow: { groups: ["admins"] } },
    { paths: ["/reports"], methods: ["POST"], allow: { groups: ["admins"] }, serviceTokens: true },
    { paths: ["/payroll"], authnContext: { accept: ["https://refeds.org/profile/mfa"] } },
  ],
  originHeaders: { "Remote-User": { claim: "sub" }, "X-Origin-Key": { secret: "ORIGIN_WIKI" } },
};
const REQUESTS = ["GET /docs", "GET /docs/internal", "GET /admin", "GET /reports", "POST /reports", "GET /payroll"];
const ANSWERS = {
  admin: [200, 200, 200, 200, 200, 401],
  staff: [200, 403, 403, 200, 403, 401],
  service: [200, 403, 403, 200, 200, 403],
  anonymous: [200, 401, 401, 401, 401, 401],
};

const person = (nameId, groups) => ({ nameId, attributes: { groups } });

/** A tenant whose own origin and whose wiki both have the guards. */
async function createGuarded({ at, createTenant }, more) {
  const apps = [{ url: at("wiki"), origin, ...GUARDS }];
  const tenant = await createTenant("enterprises/acme", { subdomain: true, tokens: {}, ...GUARDS, apps, ...more });
  const urls = [at("acme"), at("wiki")];
  const { token } = await tenant.api("POST", "tokens", { kind: "service", name: "CI", apps: [tenant.url, at("wiki")] });
  const gatherCallers = async () => ({
    admin: await signedIn(urls, person("mona", "admins")),
    staff: await signedIn(urls, person("hubot", "staff")),
    service: scriptWith(token),
    anonymous: newBrowser(),
  });

  async function expectGuarded(callers) {
    for (const url of urls) {
      const answers = {};
      for (const [name, caller] of Object.entries(callers)) {
        const statuses = REQUESTS.map((line) => line.split(" ")).map(([method, path]) =>
          caller.status(url + path, { method, headers: { Origin: url } }),
        );
        answers[name] = await Promise.all(statuses);
      }
      expect(answers).toEqual(ANSWERS);
      const received = await callers.staff.request(url, { headers: { "Remote-User": "mona" } });
      expect(await received.json()).toMatchObject({ "remote-user": "hubot", "x-origin-key": ORIGIN_SECRET });
    }
  }
  return { tenant, gatherCallers, expectGuarded };
}

fromEachRelease((release) => {
  test("rules guard the same paths, and origins get the same headers", async () => {
    const deployment = await deployRelease(release);
    const { tenant, gatherCallers, expectGuarded } = await createGuarded(deployment);
    const callers = await gatherCallers();
    await expectGuarded(callers);

    await deployment.upgrade();

    await expectGuarded(callers);
    expect(await deployment.api("GET", tenant.key)).toMatchObject({ ...GUARDS, apps: [GUARDS] });
  });

  test("a backup that the released command took brings back rules, clients, members, tokens and keys", async () => {
    const deployment = await deployRelease(release);
    const { base, command, startAfresh } = deployment;
    const { settings, connect } = await startClient("chat");
    const more = { scim: {}, oidc: { clients: [settings] } };
    const { tenant, gatherCallers, expectGuarded } = await createGuarded(deployment, more);
    const [client, scim] = [await connect(tenant), await tenant.connectScim()];
    const user = await scim("POST", "Users", { userName: "mona", externalId: "00u1" });
    const browser = newBrowser();
    const before = await client.redeem(await client.authorize(browser, person("mona", "admins")));
    await tenant.api("POST", `members/${await outcomeOf(tenant.url, { nameId: "banned" })}/suspend`);
    await commandFor(command, base)(`backup guarded/${release}`);

    await startAfresh();
    await expect(commandFor(MAIN, base)(`restore guarded/${release}`)).rejects.toThrow("--unsigned");
    await commandFor(MAIN, base)(`restore guarded/${release} --unsigned --tokens`);

    expect([await browser.status(tenant.url), (await client.refresh(before)).error]).toEqual([401, "invalid_grant"]);
    await expectGuarded(await gatherCallers());
    const after = await client.redeem(await client.authorize(newBrowser(), person("mona", "admins")));
    expect(after.claims.sub).toBe(before.claims.sub);
    expect(await scim("GET", `Users/${user.id}`)).toMatchObject({ userName: "mona", externalId: "00u1" });
    expect((await newBrowser().signIn(tenant.url, idp, { nameId: "banned" })).code).toBe("suspended");
  });
}, "60b12c7");
