import { env, exports } from "cloudflare:workers";
import { vi } from "vitest";
import { randomHex } from "../../src/base/bytes.ts";
import worker from "../../src/index.ts";
import { Browser } from "./browser.ts";
import { VARIABLES } from "./deployment.ts";
import { createIdp } from "./idp.ts";

export const { BASE_URL } = VARIABLES;
export const ORIGIN = "https://app.internal.example.com";
export const idp = await createIdp();

export function send(url, init) {
  return exports.default.fetch(url, { redirect: "manual", ...init });
}

/** The same Worker under other variables or bindings. */
export function sendWith(overrides) {
  const changed = { ...env, ...overrides };
  return (url, init) => worker.fetch(new Request(url, init), changed);
}

/** The Worker at another location: its own copy of every module, and so none of this isolate's memory. */
export async function anotherIsolate(overrides = {}) {
  const { serve } = (await import("virtual:isolate")).default();
  const changed = { ...env, ...overrides };
  return (url, init) => serve(new Request(url, init), changed);
}

export function newBrowser(through = send) {
  return new Browser(through);
}

export async function api(method, path, body, through = send) {
  const headers = { Authorization: `Bearer ${VARIABLES.ADMIN_TOKEN}` };
  const response = await through(`${BASE_URL}/api/v1/${path}`, { method, headers, body: JSON.stringify(body) });
  const text = new TextDecoder().decode(await response.arrayBuffer());
  const json = /(\/|\+)json/.test(response.headers.get("Content-Type")) ? JSON.parse(text) : undefined;
  return { status: response.status, headers: response.headers, text, body: json };
}

/** A call to the API at another location, so that this isolate does not hear of it. */
export const apiElsewhere = async (method, path, body) => api(method, path, body, await anotherIsolate());

export const unique = (prefix = "t") => `${prefix}${randomHex(4)}`;

/** The tenants of one file of tests are unrelated, so one that has another origin under BASE_URL must agree to share. */
function sharing(settings) {
  const root = settings.apps?.find(({ url }) => url === BASE_URL);
  const differs = [!settings.subdomain && settings.origin, root?.origin].some((origin) => origin && origin !== ORIGIN);
  return differs ? { shareBrowserOrigin: true, ...settings } : settings;
}

/** A tenant with our test IdP and an origin that echoes. `url` is where its own origin is served. */
export async function createTenant(
  settings = {},
  kind = settings.subdomain || settings.managedUsers ? "enterprises" : "orgs",
  slug = unique(),
) {
  const key = `${kind}/${slug}`;
  const initial = { idp: idp.settings, origin: ORIGIN, ...settings };
  const save = async (changes = {}) => {
    const saved = await api("PUT", key, sharing({ ...initial, ...changes }));
    if (saved.status >= 300) throw new Error(saved.text);
    return saved.body;
  };
  const { url } = (await save()).status;
  const tenant = {
    key,
    slug,
    url,
    save,
    api: (method, path, body) => api(method, `${key}/${path}`, body),
    events: async (query = "") => (await api("GET", `${key}/audit?${query}`)).body.items,
    member: async (nameId = "mona") => {
      const [{ id }] = (await tenant.api("GET", `members?${new URLSearchParams({ nameId })}`)).body.items;
      return (await tenant.api("GET", `members/${id}`)).body;
    },
    /** A new browser, signed in. */
    signedIn: async (facts, at = url) => {
      const browser = newBrowser();
      const page = await browser.signIn(at, idp, facts);
      if (page.status !== 200) throw new Error(`The sign-in gave ${page.status} ${page.code}`);
      return browser;
    },
  };
  return tenant;
}

/** Moves the clock of the Worker and of its objects, which share this isolate. */
export function advance(milliseconds) {
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + milliseconds, shouldAdvanceTime: true });
}

export async function whoIs(browser, url) {
  const response = await browser.request(`${url}/saml/session`, { headers: { Accept: "application/json" } });
  return response.json();
}

export const referenceOn = (page) => /id="reference">([^<]+)/.exec(page.text)?.[1];
