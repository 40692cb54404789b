/** A deployment that begins on a release and is upgraded in place. Tests reach it only from outside. */
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { build } from "esbuild";
import { afterAll, describe, expect, onTestFinished } from "vitest";
import { listen } from "../../src/demo/server.ts";
import { Browser } from "../support/browser.ts";
import { bundle, ROOT } from "../support/bundle.ts";
import { VARIABLES } from "../support/deployment.ts";
import { createIdp } from "../support/idp.ts";
import { idpMetadata, keyDescriptor } from "../support/metadata.ts";
import { buildRelease, RELEASES } from "../support/release.ts";
import { scimClient } from "../support/scim.ts";
import { send, startServer } from "../support/server.ts";
import { bearer } from "../support/tokens.ts";
import { scratchFolder } from "../support/tools.ts";

export const TRANSIENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";

export const idp = await createIdp();
export const metadataXml = idpMetadata(idp.entityId, keyDescriptor(idp.certificate));

const echo = await listen(async ({ headers }) => ({ type: "application/json", body: JSON.stringify(headers) }));
const publisher = await listen(async () => ({ type: "application/xml", body: metadataXml }));
afterAll(() => Promise.all([echo.server.close(), publisher.server.close()]));

/** An app that answers with the headers that it got. */
export const origin = echo.url;
export const metadataUrl = `${publisher.url}/metadata`;

/** The value of the Worker's secret `ORIGIN_WIKI`. */
export const ORIGIN_SECRET = "a secret that the wiki shares with the gate";

export const { folder, save } = scratchFolder();

/** The function that this returns gives what the command printed, and throws unless its exit status was 0. */
export const commandFor = (command, base) => async (line) => {
  const options = { cwd: folder, env: { SAMLGATE_URL: base, SAMLGATE_ADMIN_TOKEN: VARIABLES.ADMIN_TOKEN } };
  return (await promisify(execFile)(process.execPath, [command, ...line.split(" ")], options)).stdout;
};

export const newBrowser = () => new Browser(send);

/** Declares the same tests for each release that is no older than `first`. */
export const fromEachRelease = (tests, first = RELEASES[0]) =>
  describe.each(RELEASES.slice(RELEASES.indexOf(first)))("from %s", tests);

async function mixedBuild(release, released) {
  const files = { released: save("released.js", release.code), today: save("today.js", (await bundle()).code) };
  const contents = ["default", "Login", "Member", "Registry", "Tenant"]
    .map((name) => `export { ${name} } from ${JSON.stringify(files[released.includes(name) ? "released" : "today"])};`)
    .join("");
  const options = {
    bundle: true,
    format: "esm",
    external: ["cloudflare:*", "node:*"],
    write: false,
    logLevel: "error",
  };
  const { outputFiles } = await build({ ...options, stdin: { contents, resolveDir: folder } });
  return { code: outputFiles[0].text };
}

export async function deployRelease(name) {
  const release = await buildRelease(name);
  const secrets = { ORIGIN_WIKI: ORIGIN_SECRET };
  let running = await startServer({ build: release, variables: secrets });
  onTestFinished(() => running.stop());
  const { base, at, api, port, storage } = running;

  async function restart({ variables, ...options }) {
    await running.stop();
    running = await startServer({ storage, port, variables: { ...secrets, ...variables }, ...options });
    expect(running.port).toBe(port);
  }

  /** Puts an empty object in place of one binding, so that every call to that store fails. */
  function restartWithout(name, { code, config }) {
    const toml = readFileSync(config, "utf8");
    const binding = new RegExp(`.*name = "${name}".*|\\[\\[\\w+]]\\nbinding = "${name}"`);
    expect(toml).toMatch(binding);
    const build = { code, config: save("wrangler.toml", toml.replace(binding, "")) };
    return restart({ build, variables: { [name]: {} } });
  }

  return {
    base,
    at,
    api,
    /** The path of the released `samlgate` command. */
    command: release.command,
    /** To today's code, or to a later release. */
    upgrade: async (to) => restart({ build: to && (await buildRelease(to)) }),
    /** As in the minutes after a deploy: these exports of the Worker, such as "Tenant", are still the release's. */
    upgradeAllBut: async (...names) => restart({ build: await mixedBuild(release, names) }),
    /** To today's code at the same address, with nothing stored. */
    startAfresh: () => restart({ storage: undefined }),
    breakBinding: (name) => restartWithout(name, release),
    upgradeWithout: async (name) => restartWithout(name, { ...(await bundle()), config: `${ROOT}/wrangler.toml` }),
    /** Saves a tenant that has our test IdP and the app that echoes. */
    async createTenant(key, settings = {}) {
      const { status, serviceProvider } = await api("PUT", key, { idp: idp.settings, origin, ...settings });
      return {
        key,
        url: status.url,
        api: (method, path, body) => api(method, `${key}/${path}`, body),
        memberId: async (filter) => (await api("GET", `${key}/members?${new URLSearchParams(filter)}`)).items[0].id,
        /** The IdP's SCIM client, with a new token. */
        async connectScim() {
          const { token } = await api("POST", `${key}/tokens`, { kind: "scim", name: "IdP" });
          return scimClient(send, serviceProvider.scimUrl, token);
        },
      };
    },
    async signInToConsole() {
      const browser = newBrowser();
      await browser.submit(`${at("console")}/login`, { token: VARIABLES.ADMIN_TOKEN });
      return browser;
    },
  };
}

/** A new browser that has signed in at the first URL, and has then opened the others. */
export async function signedIn([first, ...others], facts) {
  const browser = newBrowser();
  expect(await browser.signIn(first, idp, facts)).toMatchObject({ status: 200, code: null });
  for (const url of others) expect(await browser.open(url)).toMatchObject({ status: 200, code: null });
  return browser;
}

/** The token that an app gets with this browser's request. No redirect is followed, so its own cookie must do. */
export async function tokenAt(browser, url) {
  const response = await browser.request(url);
  expect({ url, status: response.status }).toEqual({ url, status: 200 });
  return (await response.json())["x-samlgate-assertion"];
}

export async function claimsAt(browser, url) {
  const { iat, nbf, exp, jti, ...lasting } = JSON.parse(
    Buffer.from((await tokenAt(browser, url)).split(".")[1], "base64url"),
  );
  return lasting;
}

/** The member that a new sign-in becomes, or the code that it is refused with. */
export async function outcomeOf(url, facts) {
  const browser = newBrowser();
  const { code } = await browser.signIn(url, idp, facts);
  return code ?? (await claimsAt(browser, url)).member_id;
}

/** What a release answered, with the one change that an upgrade makes to a tenant that kept the defaults. */
export const withTodaysDefaults = (answer) =>
  JSON.parse(JSON.stringify(answer), (name, value) =>
    name === "unsolicited" && value === "accept" ? "restart" : value,
  );

/** A script that sends a token with each request. */
export const scriptWith = (token) =>
  new Browser((url, init) => send(url, { ...init, headers: { ...init.headers, ...bearer(token) } }));

/** Long enough for a remembered session check to lapse, or for an alarm to retry. */
export const eventually = (read) => expect.poll(read, { timeout: 30_000, interval: 200 });
