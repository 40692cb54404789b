/** The gateway in a workerd of its own, with one tenant on a subdomain. */
import assert from "node:assert/strict";
import { Browser } from "../support/browser.ts";
import { bundle, scratchFolder } from "../support/bundle.ts";
import { VARIABLES } from "../support/deployment.ts";
import { startOrigin } from "./origin.ts";
import { factsWith, idp } from "./responses.ts";
import { gatewayWorkers, startWorkerd } from "./workerd.ts";

export const TENANT = "enterprises/acme";
export const SITE = `https://acme.${VARIABLES.TENANT_DOMAIN}`;
export const ENTITY_ID = `${SITE}/${TENANT}`;

export const origin = await startOrigin();

/** Calls the admin API through `send`, and returns the answer's JSON. Anything but success is an error. */
export async function callApi(send, method, path, body) {
  const headers = { Authorization: `Bearer ${VARIABLES.ADMIN_TOKEN}` };
  const response = await send(`${VARIABLES.BASE_URL}/api/v1/${path}`, { method, headers, body: JSON.stringify(body) });
  const text = await response.text();
  assert.ok(response.ok, `${method} ${path} gave ${response.status} ${text}`);
  return text ? JSON.parse(text) : null;
}

/**
 * The tenant is saved by one process and served by another, so that the Worker starts as it would at an edge that has
 * never seen the tenant. `restart` gives one more such process. `beside` are other Workers to run in it.
 */
export async function startGateway(bundled = bundle(), settings = {}, { beside = [], inspect } = {}) {
  const workers = [...(await gatewayWorkers(await bundled, origin)), ...beside];
  const storage = scratchFolder();
  async function start() {
    const workerd = await startWorkerd(workers, { storage, inspect });
    const send = workerd.sender("gateway");
    const api = (method, path, body) => callApi(send, method, TENANT + path, body);
    const restart = () => workerd.kill().then(start);
    return { workerd, send, api, restart, signIn: (facts = factsWith(10)) => signIn(send, facts) };
  }
  const first = await start();
  // Miniflare puts a Worker of its own in the way of `fetch`, but not in that of a service binding.
  const usual = { idp: idp.settings, subdomain: true, origin: { service: "ORIGIN" }, allow: { groups: ["team-7"] } };
  const tenant = await first.api("PUT", "", { ...usual, ...settings });
  return { ...(await first.restart()), tenant };
}

async function signIn(send, facts) {
  const browser = new Browser(send);
  const page = await browser.signIn(`${SITE}/`, idp, facts);
  assert.equal(page.json?.["x-forwarded-user"], facts.nameId, `The sign-in gave ${page.status} ${page.code}`);
  return browser;
}

/** Begins a sign-in, and returns a function that posts the IdP's answer and checks that the ACS took it. */
export async function preparePost({ send }, facts) {
  const { sent } = await new Browser(send).open(`${SITE}/`);
  const xml = await idp.respond(ENTITY_ID, { ...facts, inResponseTo: sent.id });
  const form = Browser.fromIdp(xml, sent.relayState);
  const post = async (through = send) => {
    const { headers } = await through(`${ENTITY_ID}/saml/consume`, form);
    const refusal = `The ACS refused: ${headers.get("X-Samlgate-Error")}`;
    assert.match(headers.get("Location") ?? "", /\/\.samlgate\/finish\?/, refusal);
  };
  return { post, bytes: Buffer.byteLength(xml) };
}
