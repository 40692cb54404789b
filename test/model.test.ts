/**
 * Operators, an IdP, browsers and alarms in any order, beside a model of what they have been told. No acknowledged write
 * is lost, and nobody who is shut out gets in.
 */
import { evictDurableObject } from "cloudflare:test";
import * as fc from "fast-check";
import { expect } from "vitest";
import { TRANSIENT } from "../src/protocol/saml/values.ts";
import { CONSOLE, operator, press } from "./support/console.ts";
import { api, createTenant, newBrowser, send, unique } from "./support/gateway.ts";
import { createIdp } from "./support/idp.ts";
import { holdingFetch, METADATA_URL, publish } from "./support/metadata-server.ts";
import { runAlarm, tenantObject } from "./support/objects.ts";
import { testProperty } from "./support/property.ts";

const PEOPLE = ["mona", "hubot"];
const GROUPS = ["staff", "admins"];
/** Three IdPs, each with two certificates. */
const IDPS = await Promise.all(["a", "b", "c"].map((name) => Promise.all([0, 1].map(() => createIdp(`urn:${name}`)))));

const read = async ({ tenant }) => (await api("GET", tenant.key)).body;
const ifMatch = (revision) => (url, init) =>
  send(url, { ...init, headers: { ...init.headers, "If-Match": `"${revision}"` } });
const signerOf = (model) => IDPS[model.idp][model.trusted];

/** A command that applies when `check` holds. Each is followed by a comparison of all that can be observed. */
function command(name, parameters, run, check = () => true) {
  return fc.tuple(...parameters).map((values) => ({
    check: (model) => check(model, ...values),
    toString: () => `${name}(${values.map((value) => JSON.stringify(value))})`,
    async run(model, real) {
      await run(model, real, ...values);
      await compare(model, real);
    },
  }));
}

async function compare(model, real) {
  const { name, allow, status } = await read(real);
  const live = { name, groups: allow.groups, trusted: status.idpCertificates.map(({ pem }) => pem) };
  expect(live).toEqual({ name: model.name, groups: model.allowed, trusted: [signerOf(model).certificate] });
  for (const { browser, person, ended } of model.sessions) {
    const admitted = model.allowed.includes(model.members.get(person)?.group);
    expect([person, await browser.status(real.tenant.url)]).toEqual([person, ended ? 401 : admitted ? 200 : 403]);
  }
}

/** Ends sessions, and the sign-ins that are under way. */
function end(model, person) {
  for (const one of [...model.sessions, ...model.underWay]) if (!person || one.person === person) one.ended = true;
}

async function post(model, { tenant }, person, group) {
  const browser = newBrowser();
  const nameId =
    person === "hubot" ? { nameId: unique(), nameIdFormat: TRANSIENT } : { nameId: `${person}-${model.idp}` };
  const facts = { ...nameId, attributes: { username: person, groups: group } };
  const url = await browser.holdSignIn(tenant.url, signerOf(model), facts);
  return { browser, person, group, signer: signerOf(model), url, order: ++model.posts };
}

async function finish(model, { browser, person, group, signer, url, order, ended }) {
  const member = model.members.get(person);
  const refused = Boolean(ended || member?.suspended || signer !== signerOf(model));
  const { code } = await browser.open(url);
  expect([person, code !== null && code !== "forbidden"]).toEqual([person, refused]);
  if (refused) return;
  if (!member || member.order < order) model.members.set(person, { group, order });
  model.sessions.push({ browser, person, ended: false });
}

async function save(real, change, through) {
  return (await api("PUT", real.tenant.key, { ...(await read(real)), ...change }, through)).status;
}

async function actOn(real, person, method, path) {
  const [{ id }] = (await real.tenant.api("GET", `members?username=${person}_octo`)).body.items;
  expect((await real.tenant.api(method, `members/${id}${path}`)).status).toBe(204);
}

const person = fc.constantFrom(...PEOPLE);
const group = fc.constantFrom(...GROUPS);
const groups = fc.subarray(GROUPS, { minLength: 1 });
const exists = (model, name) => model.members.has(name);

const signIn = command("signIn", [person, group], async (model, real, ...who) =>
  finish(model, await post(model, real, ...who)),
);

const COMMANDS = [
  signIn,
  signIn,
  command("postAssertion", [person, group], async (model, real, ...who) => {
    model.underWay.push(await post(model, real, ...who));
  }),
  command(
    "finishSignIn",
    [],
    (model) => finish(model, model.underWay.shift()),
    (model) => model.underWay.length > 0,
  ),

  command("save", [groups], async (model, real, allowed) => {
    expect(await save(real, { allow: { groups: allowed } })).toBe(200);
    model.allowed = allowed;
  }),
  command("read", [], async (model, real) => {
    model.copy = await read(real);
  }),
  command(
    "saveWhatWasRead",
    [],
    async (model, real) => {
      const { copy } = model;
      const name = unique();
      const current = copy.status.revision === (await read(real)).status.revision;
      const { status } = await api("PUT", real.tenant.key, { ...copy, name }, ifMatch(copy.status.revision));
      expect(status).toBe(current ? 200 : 412);
      if (current) model.name = name;
    },
    (model) => model.copy !== undefined,
  ),

  command("openForm", [], async (model, real) => {
    model.form = await real.console.open(`${CONSOLE}/${real.tenant.key}/settings/general`);
  }),
  command(
    "draftName",
    [],
    async (model, real) => {
      const name = unique();
      let page = await press(real.console, model.form, "Save", { name });
      if (page.status === 412) page = await press(real.console, page, "Save");
      expect(page.status).toBe(200);
      model.drafts.push({ page: await real.console.open(`${CONSOLE}/${real.tenant.key}/draft`), name });
    },
    (model) => model.form !== undefined,
  ),
  command(
    "goLive",
    [fc.nat()],
    async (model, real, index) => {
      const { page, name } = model.drafts[index % model.drafts.length];
      if ((await press(real.console, page, "Go live")).status === 200) model.name = name;
    },
    (model) => model.drafts.length > 0,
  ),

  command("rollCertificate", [fc.option(groups)], async (model, real, allowedMeanwhile) => {
    const next = IDPS[model.idp][1 - model.trusted];
    const release = await holdingFetch(next, () => real.tenant.api("POST", "idp/refresh"));
    if (allowedMeanwhile) expect(await save(real, { allow: { groups: allowedMeanwhile } })).toBe(200);
    expect((await release()).status).toBe(200);
    Object.assign(model, { trusted: 1 - model.trusted, allowed: allowedMeanwhile ?? model.allowed });
  }),
  command("changeIdp", [], async (model, real) => {
    const inheritAccountsFrom = signerOf(model).entityId;
    model.idp = (model.idp + 1) % IDPS.length;
    publish(signerOf(model));
    expect(await save(real, { idp: { metadataUrl: METADATA_URL }, inheritAccountsFrom })).toBe(200);
    end(model);
  }),

  command(
    "revoke",
    [person],
    (model, real, name) => actOn(real, name, "DELETE", "/sessions").then(() => end(model, name)),
    exists,
  ),
  command(
    "suspend",
    [person],
    async (model, real, name) => {
      await actOn(real, name, "POST", "/suspend");
      model.members.get(name).suspended = true;
      end(model, name);
    },
    exists,
  ),
  command(
    "restore",
    [person],
    async (model, real, name) => {
      await actOn(real, name, "POST", "/restore");
      model.members.get(name).suspended = false;
    },
    exists,
  ),
  command(
    "unlink",
    [person],
    async (model, real, name) => {
      await actOn(real, name, "DELETE", "");
      model.members.delete(name);
      end(model, name);
    },
    exists,
  ),
  command("revokeAll", [], (model, { tenant }) => tenant.api("DELETE", "sessions").then(() => end(model))),
  command("alarm", [], (_model, real) => runAlarm(real.tenant)),
  command("evict", [], (_model, real) => evictDurableObject(tenantObject(real.tenant))),
];

async function setUp() {
  publish(IDPS[0][0]);
  const tenant = await createTenant({
    idp: { metadataUrl: METADATA_URL },
    allow: { groups: ["staff"] },
    managedUsers: { shortcode: "octo" },
    sessionCacheSeconds: 0,
  });
  const model = {
    idp: 0,
    trusted: 0,
    allowed: ["staff"],
    members: new Map(),
    sessions: [],
    underWay: [],
    drafts: [],
    posts: 0,
  };
  const real = { tenant, console: await operator() };
  // Everyone begins with a session from each group, so that even a short run has some for each change to reach.
  for (const name of PEOPLE) {
    for (const one of GROUPS.toReversed()) await finish(model, await post(model, real, name, one));
  }
  return { model, real };
}

testProperty(
  "no acknowledged write is lost, and nobody who is shut out gets in",
  5,
  fc.asyncProperty(fc.commands(COMMANDS, { maxCommands: 60, size: "max" }), (commands) =>
    fc.asyncModelRun(setUp, commands),
  ),
);
