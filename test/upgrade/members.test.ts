import { describe, expect, test } from "vitest";
import { RELEASES } from "../support/release.ts";
import { send } from "../support/server.ts";
import {
  claimsAt,
  deployRelease,
  eventually,
  fromEachRelease,
  idp,
  newBrowser,
  origin,
  outcomeOf,
  signedIn,
  TRANSIENT,
} from "./deployment.ts";

let signIns = 0;
const persistent = (username, more) => ({ nameId: `id-${username}`, attributes: { username, ...more } });
const transient = (username, more) => ({
  ...persistent(username, more),
  nameId: `once-${signIns++}`,
  nameIdFormat: TRANSIENT,
});

fromEachRelease((release) => {
  describe.each([
    ["persistent NameIDs", {}, persistent],
    ["managed users and persistent NameIDs", { managedUsers: { shortcode: "acme" } }, persistent],
    ["managed users and transient NameIDs", { managedUsers: { shortcode: "acme" } }, transient],
  ])("with %s", (_name, settings, person) => {
    async function deploy() {
      const deployment = await deployRelease(release);
      const wiki = deployment.at("wiki");
      const tenant = await deployment.createTenant("enterprises/acme", { ...settings, apps: [{ url: wiki, origin }] });
      const urls = [tenant.url, wiki];

      /** A member who is signed in to both apps in two browsers. */
      async function createMember(name, attributes) {
        const browsers = [
          await signedIn(urls, person(name, attributes)),
          await signedIn(urls, person(name, attributes)),
        ];
        const everywhere = (ask) => Promise.all(browsers.flatMap((browser) => urls.map((url) => ask(browser, url))));
        const { member_id: id, sid } = await claimsAt(browsers[0], tenant.url);
        return {
          id,
          sid,
          browsers,
          statuses: () => everywhere((browser, url) => browser.status(url)),
          groups: () => everywhere(async (browser, url) => (await claimsAt(browser, url)).groups),
          signInAgain: (changed) => outcomeOf(tenant.url, person(name, changed)),
        };
      }
      return { ...deployment, tenant, createMember };
    }
    const [OPEN, ENDED] = [Array(4).fill(200), Array(4).fill(401)];

    test("suspending, revoking, unlinking and signing out end the sessions that the release made", async () => {
      const { tenant, createMember, upgrade } = await deploy();
      const members = [];
      for (const name of ["suspended", "revoked", "unlinked", "trimmed", "leaving", "other"]) {
        members.push(await createMember(name));
      }
      const [suspended, revoked, unlinked, trimmed, leaving, other] = members;

      await upgrade();

      await tenant.api("POST", `members/${suspended.id}/suspend`);
      await tenant.api("DELETE", `members/${revoked.id}/sessions`);
      await tenant.api("DELETE", `members/${unlinked.id}`);
      await tenant.api("DELETE", `members/${trimmed.id}/sessions/${trimmed.sid}`);
      await leaving.browsers[0].submit(`${tenant.url}/saml/logout`);
      const firstEnded = [401, 401, 200, 200];
      const statuses = await Promise.all(members.map((member) => member.statuses()));
      expect(statuses).toEqual([ENDED, ENDED, ENDED, firstEnded, firstEnded, OPEN]);
      expect([await suspended.signInAgain(), await revoked.signInAgain()]).toEqual(["suspended", revoked.id]);
      const successor = await unlinked.signInAgain();
      expect([successor === unlinked.id, (await tenant.api("GET", `members/${successor}`)).suspended]).toEqual([
        false,
        false,
      ]);

      await tenant.api("DELETE", "sessions");
      await eventually(other.statuses).toEqual(ENDED);
    });

    test("whoever the release shut out stays out, even if their revocation was still queued", async () => {
      const { tenant, createMember, breakBinding, upgrade } = await deploy();
      const early = await createMember("early");
      await tenant.api("DELETE", "sessions");
      const [suspended, queued, other] = [
        await createMember("out"),
        await createMember("late"),
        await createMember("in"),
      ];
      await tenant.api("POST", `members/${suspended.id}/suspend`);
      await breakBinding("MEMBER");
      await expect(tenant.api("DELETE", `members/${queued.id}/sessions`)).rejects.toThrow("unavailable");

      await upgrade();

      await eventually(queued.statuses).toEqual(ENDED);
      expect([await early.statuses(), await suspended.statuses(), await other.statuses()]).toEqual([
        ENDED,
        ENDED,
        OPEN,
      ]);
      expect(await suspended.signInAgain()).toBe("suspended");
      await tenant.api("POST", `members/${suspended.id}/restore`);
      expect([await suspended.signInAgain(), await suspended.statuses()]).toEqual([suspended.id, ENDED]);
    });

    test("the groups of a new sign-in reach the sessions that the release made", async () => {
      const { createMember, upgrade } = await deploy();
      const mona = await createMember("mona", { groups: ["staff", "admins"] });

      await upgrade();

      expect(await mona.groups()).toEqual(Array(4).fill(["staff", "admins"]));
      expect(await mona.signInAgain({ groups: ["staff", "sales"] })).toBe(mona.id);
      await eventually(mona.groups).toEqual(Array(4).fill(["staff", "sales"]));
    });
  });

  test("a managed user keeps their username, their published keys and a long list of groups", async () => {
    const { createTenant, upgrade } = await deployRelease(release);
    const tenant = await createTenant("enterprises/acme", { managedUsers: { shortcode: "acme", publishKeys: true } });
    const groups = Array.from({ length: 1500 }, (_, index) => `team ${(index * 7) % 1500}`);
    const key = `ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAI${"A".repeat(43)}`;
    await signedIn([tenant.url], persistent("mona", { groups, public_keys: key, emails: "Mona@example.com" }));
    const id = await tenant.memberId({ nameId: "id-mona" });
    const member = await tenant.api("GET", `members/${id}`);

    await upgrade();

    expect(await tenant.api("GET", `members/${id}`)).toMatchObject({ ...member, groups });
    for (const filter of [{ nameId: "id-mona" }, { username: member.username }, { email: "mona@example.com" }]) {
      expect(await tenant.memberId(filter)).toBe(id);
    }
    expect(await (await send(`${tenant.url}/saml/keys/${member.username}.keys`)).text()).toContain(key);
    const namesake = await newBrowser().signIn(tenant.url, idp, { ...persistent("mona"), nameId: "someone else" });
    expect(namesake.code).toBe("username_taken");
  });

  test("members who have only a transient NameID stay signed in, and can be suspended", async () => {
    const { createTenant, upgrade } = await deployRelease(release);
    const tenant = await createTenant("orgs/acme");
    const browsers = [await signedIn([tenant.url], transient("a")), await signedIn([tenant.url], transient("b"))];
    const claims = await Promise.all(browsers.map((browser) => claimsAt(browser, tenant.url)));

    await upgrade();

    await tenant.api("POST", `members/${claims[0].member_id}/suspend`);
    expect(await browsers[0].status(tenant.url)).toBe(401);
    expect(await claimsAt(browsers[1], tenant.url)).toMatchObject(claims[1]);
  });

  test("members and suspensions that a new IdP has yet to claim are still inherited", async () => {
    const { createTenant, upgrade } = await deployRelease(release);
    const tenant = await createTenant("orgs/acme");
    for (const nameId of ["mona", "hubot"]) await signedIn([tenant.url], { nameId });
    const id = await tenant.memberId({ nameId: "mona" });
    await tenant.api("POST", `members/${await tenant.memberId({ nameId: "hubot" })}/suspend`);
    const issuer = "https://new-idp.example.com";
    await createTenant(tenant.key, { idp: { ...idp.settings, entityId: issuer }, inheritAccountsFrom: idp.entityId });

    await upgrade();

    expect((await claimsAt(await signedIn([tenant.url], { issuer }), tenant.url)).member_id).toBe(id);
    expect((await newBrowser().signIn(tenant.url, idp, { issuer, nameId: "hubot" })).code).toBe("suspended");
  });
});

test("a deployment that has run every release keeps what each of them stored", async () => {
  const [first, ...later] = RELEASES;
  const { createTenant, upgrade } = await deployRelease(first);
  const tenant = await createTenant("enterprises/acme", { managedUsers: { shortcode: "acme" } });
  const kept = [];
  for (const release of [first, ...later]) {
    if (release !== first) await upgrade(release);
    const [staying, banned] = [persistent(`in-${release}`, { groups: "staff" }), persistent(`out-${release}`)];
    await tenant.api("POST", `members/${await outcomeOf(tenant.url, banned)}/suspend`);
    const browser = await signedIn([tenant.url], staying);
    kept.push({ staying, banned, browser, claims: await claimsAt(browser, tenant.url) });
  }

  await upgrade();

  for (const { staying, banned, browser, claims } of kept) {
    expect(await claimsAt(browser, tenant.url)).toMatchObject(claims);
    expect([await outcomeOf(tenant.url, staying), await outcomeOf(tenant.url, banned)]).toEqual([
      claims.member_id,
      "suspended",
    ]);
  }
});
