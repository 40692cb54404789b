import { describe, expect, test } from "vitest";
import { concat, randomBytes, toBase64, utf8 } from "../../src/base/bytes.ts";
import { DAY } from "../../src/base/time.ts";
import { TRANSIENT } from "../../src/protocol/saml/values.ts";
import { advance, createTenant, idp, newBrowser, send, unique } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import { runAlarm } from "../support/objects.ts";

const WS = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims";
const managedUsers = { shortcode: "octo" };

/** The username that a sign-in ends with, or the code that refuses it. */
async function outcome(tenant, facts, from = idp) {
  const page = await newBrowser().arrive(tenant.url, from, { nameId: unique(), ...facts });
  return page.code ?? page.json.headers["x-forwarded-preferred-username"];
}
const named = (username, more) => ({ attributes: { username }, ...more });

test("usernames, in this order", async () => {
  const tenant = await createTenant({ managedUsers });
  for (const [source, expected] of [
    ["The.Octocat", "The-Octocat_octo"],
    ["!The.Octocat", "username_invalid"],
    ["The.Octocat!", "username_invalid"],
    ["The!!Octocat", "username_invalid"],
    ["The!Octocat", "username_taken"],
    ["the.octocat@example.com", "username_taken"],
    ["internal\\The.Octocat", "username_taken"],
    ["bob_example.com#EXT#fabrikamcom@contoso.com", "bob_octo"],
    ["bob@contoso.com", "username_taken"],
    ["bob_smith_example.com#EXT#@contoso.com", "bob-smith_octo"],
    ["a😀b", "a-b_octo"],
    ["Zoë", "username_invalid"],
    ["@example.com", "username_invalid"],
    ["a".repeat(34), `${"a".repeat(34)}_octo`],
    ["b".repeat(35), "username_invalid"],
  ]) {
    expect([source, await outcome(tenant, named(source))]).toEqual([source, expected]);
  }
});

test("on a subdomain no suffix shows, and the limit is 30", async () => {
  const tenant = await createTenant({ managedUsers, subdomain: true });
  expect([await outcome(tenant, named("a".repeat(30))), await outcome(tenant, named("b".repeat(31)))]).toEqual([
    "a".repeat(30),
    "username_invalid",
  ]);
});

test("the name comes from the first source that has one", async () => {
  const tenant = await createTenant({ managedUsers });
  const sources = [
    ["username", "first"],
    [`${WS}/name`, "second"],
    [`${WS}/emailaddress`, "third@example.com"],
  ];
  const names = [];
  for (const skip of [0, 1, 2, 3]) {
    names.push(
      await outcome(tenant, {
        nameId: `fourth@${skip}`,
        attributes: { username: "", ...Object.fromEntries(sources.slice(skip)) },
      }),
    );
  }
  expect(names).toEqual(["first_octo", "second_octo", "third_octo", "fourth_octo"]);
});

test("of ten people who claim one name at once, one gets it, and keeps it until unlinked", async () => {
  const tenant = await createTenant({ managedUsers });
  const outcomes = await Promise.all(
    Array.from({ length: 10 }, (_, index) => outcome(tenant, named("same", { nameId: `p${index}` }))),
  );
  expect(outcomes.toSorted()).toEqual(["same_octo", ...Array(9).fill("username_taken")]);
  const nameId = `p${outcomes.indexOf("same_octo")}`;
  expect(await outcome(tenant, named("renamed", { nameId }))).toBe("same_octo");
  await tenant.api("DELETE", `members/${(await tenant.member(nameId)).id}`);
  expect(await outcome(tenant, named("SAME"))).toBe("SAME_octo");
});

describe("a transient NameID", () => {
  const transient = (username) => named(username, { nameId: unique(), nameIdFormat: TRANSIENT });

  test("re-links only on the identical raw value, and revocation and suspension follow", async () => {
    const tenant = await createTenant({ managedUsers });
    const browsers = [
      await tenant.signedIn(transient("mona@a.example")),
      await tenant.signedIn(transient("mona@a.example")),
    ];
    for (const facts of [transient("mona@b.example"), transient("Mona@a.example"), named("mona@a.example")]) {
      expect(await outcome(tenant, facts)).toBe("username_taken");
    }
    const { items } = (await tenant.api("GET", "members")).body;
    expect([items.length, (await tenant.events("code=relinked")).length]).toEqual([1, 1]);
    expect((await tenant.api("GET", `members/${items[0].id}`)).body.sessions).toHaveLength(2);
    await tenant.api("POST", `members/${items[0].id}/suspend`);
    expect(await Promise.all(browsers.map((browser) => browser.status(tenant.url)))).toEqual([401, 401]);
    expect(await outcome(tenant, transient("mona@a.example"))).toBe("suspended");
  });

  test.each([0, 2 * DAY])(
    "whose value is stable keeps its account when the IdP corrects the format (%#)",
    async (later) => {
      const tenant = await createTenant({ managedUsers });
      const ids = [];
      for (const [nameIdFormat, delay] of [
        [TRANSIENT, later],
        [undefined, 2 * DAY],
        [undefined, 0],
      ]) {
        await tenant.signedIn({ nameIdFormat });
        ids.push((await tenant.member()).id);
        advance(delay);
        await runAlarm(tenant);
      }
      expect(new Set(ids).size).toBe(1);
    },
  );

  test("leaves no account behind without managed users", async () => {
    const tenants = [await createTenant(), await createTenant({ managedUsers })];
    for (const tenant of tenants) await tenant.signedIn(transient("mona"));
    advance(2 * DAY);
    const counts = [];
    for (const tenant of tenants) {
      await runAlarm(tenant);
      counts.push((await tenant.api("GET", "members")).body.items.length);
    }
    expect(counts).toEqual([0, 1]);
  });
});

test("a new IdP ends all sessions, and its people inherit accounts only when the operator says so", async () => {
  const successor = await createIdp("urn:successor");
  const tenant = await createTenant({ managedUsers });
  const browser = await tenant.signedIn(named("mona"));
  const { id } = await tenant.member();
  await tenant.save({ idp: successor.settings });
  expect(await browser.status(tenant.url)).toBe(401);
  for (const facts of [{ nameId: "mona" }, { nameIdFormat: TRANSIENT }]) {
    expect(await outcome(tenant, named("mona", facts), successor)).toBe("username_taken");
  }
  await tenant.save({ idp: successor.settings, inheritAccountsFrom: idp.entityId });
  expect(await outcome(tenant, named("mona", { nameId: "new-id" }), successor)).toBe("mona_octo");
  expect(await tenant.member("new-id")).toMatchObject({ id, issuer: "urn:successor" });
  expect(await outcome(tenant, named("mona"), successor)).toBe("username_taken");
  await tenant.save();
  expect(await browser.status(tenant.url)).toBe(401);
});

describe("published keys", () => {
  const field = (bytes) => concat([Uint8Array.of(0, 0, 0, bytes.length), bytes]);
  const sshKey = (inner = "ssh-ed25519") =>
    `ssh-ed25519 ${toBase64(concat([field(utf8(inner)), field(randomBytes(32))]))}`;
  const gpgKey = "-----BEGIN PGP PUBLIC KEY BLOCK-----\n\nmDMEZQ==\n=abcd\n-----END PGP PUBLIC KEY BLOCK-----";
  const publishing = { managedUsers: { ...managedUsers, publishKeys: true, keysMaxAgeDays: 2 } };
  const fetchKeys = async (tenant, file = "MONA_octo.keys") => {
    const response = await send(`${tenant.url}/saml/keys/${file}`);
    return response.ok ? response.text() : response.status;
  };

  test("are one well-formed key a line, with no room for options or more lines", async () => {
    const tenant = await createTenant(publishing);
    const [first, second] = [sshKey(), sshKey()];
    const hostile = [
      `command="id" ${sshKey()}`,
      `${sshKey()}\n${sshKey()}`,
      `${sshKey()} x\r${sshKey()}`,
      `cert-authority ${sshKey()}`,
      sshKey("ssh-rsa"),
      sshKey().slice(0, -4),
      "ssh-ed25519 AAAA",
    ];
    const gpg_keys = [
      gpgKey.replace("\n\n", "\r\nComment: x\r\n\r\n"),
      gpgKey.replaceAll("PUBLIC", "PRIVATE"),
      `${gpgKey}\nmore`,
    ];
    await tenant.signedIn({ attributes: { public_keys: [`${first} laptop`, ...hostile, second], gpg_keys } });
    expect(await fetchKeys(tenant)).toBe(`${first}\n${second}\n`);
    expect(await fetchKeys(tenant, "mona_octo.gpg")).toBe(`${gpgKey}\n`);
    await tenant.signedIn({ attributes: { public_keys: second } });
    expect(await fetchKeys(tenant)).toBe(`${second}\n`);
    for (const file of ["mona.keys", "nobody_octo.keys", "mona_octo.txt", "a/mona_octo.keys"])
      expect(await fetchKeys(tenant, file)).toBe(404);
  });

  test("are never published under the name of a system account", async () => {
    const tenant = await createTenant({ ...publishing, subdomain: true });
    const found = {};
    for (const name of ["root", "Ubuntu", "systemd-network", "rooted"]) {
      await tenant.signedIn({
        nameId: `${name}_partner.example#EXT#@contoso.com`,
        attributes: { public_keys: sshKey() },
      });
      found[name] = (await fetchKeys(tenant, `${name}.keys`)) !== 404;
    }
    expect(found).toEqual({ root: false, Ubuntu: false, "systemd-network": false, rooted: true });
  });

  test.each([
    ["publishKeys is off", (tenant) => tenant.save({ managedUsers })],
    ["the member is suspended", async (tenant) => tenant.api("POST", `members/${(await tenant.member()).id}/suspend`)],
    ["the tenant's allow no longer admits them", (tenant) => tenant.save({ allow: { groups: ["staff"] } })],
    ["they have not signed in for keysMaxAgeDays", () => advance(2 * DAY + 1000)],
    ["the IdP has changed", (tenant) => tenant.save({ idp: { ...idp.settings, entityId: "urn:successor" } })],
  ])("stop when %s", async (_name, change) => {
    const tenant = await createTenant(publishing);
    await tenant.signedIn({ attributes: { public_keys: sshKey() } });
    expect(await fetchKeys(tenant)).toMatch(/^ssh-ed25519 /);
    await change(tenant);
    expect(await fetchKeys(tenant)).toBe(404);
  });
});
