/** One tenant, as people, scripts, IdPs and operators reach it: over HTTP alone, so that any release can stand behind it. */
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { listen } from "../../src/demo/server.ts";
import { restoreBackup, takeBackup } from "../support/backup.ts";
import { Browser } from "../support/browser.ts";
import { VARIABLES } from "../support/deployment.ts";
import { createIdp } from "../support/idp.ts";
import { buildRelease } from "../support/release.ts";
import { scimClient } from "../support/scim.ts";
import { send, startServer } from "../support/server.ts";
import { bearer, ownTokens } from "../support/tokens.ts";

/** What the simulation holds against samlgate. `kind` names the promise that was broken. */
export class Fault extends Error {
  constructor(kind, message) {
    super(message);
    this.kind = kind;
  }
}

/** Runs today's code, or else `release`, in front of an app that answers with the JWT that it got. */
export async function startDeployment(release) {
  const app = await listen(async ({ headers }) => ({ type: "text/plain", body: headers["x-samlgate-assertion"] }));
  const [server, signer] = await Promise.all([
    startServer({ build: release && (await buildRelease(release)) }),
    createIdp(),
  ]);
  return {
    newTenant: (kind = "enterprises") =>
      Object.assign(new Tenant(server.base, kind, app.url, signer), { hasShelf: !release }),
    stop: () => Promise.all([server.stop(), app.server.close()]),
  };
}

class Tenant {
  requests = 0;
  #id = randomBytes(4).toString("hex");
  /** Each company has a network of its own, so that a long run stays under the limit on sign-ins. */
  #send = (url, init) => {
    this.requests++;
    const address = `2001:db8:${this.#id.slice(0, 4)}:${this.#id.slice(4)}::1`;
    return send(url, { ...init, headers: { ...init.headers, "CF-Connecting-IP": address } });
  };

  constructor(base, kind, origin, signer) {
    const slug = `c${this.#id}`;
    Object.assign(this, {
      origin,
      signer,
      slug,
      key: `${kind}/${slug}`,
      url: `${base}/${kind}/${slug}`,
      apiUrl: `${base}/.samlgate/api/v1/${kind}/${slug}`,
    });
  }

  /** A status that is neither a success nor in `also` is a fault. */
  async api(method, path, body, also = []) {
    const init = { method, headers: bearer(VARIABLES.ADMIN_TOKEN), body: JSON.stringify(body) };
    const response = await this.#send(this.apiUrl + path, init);
    const text = await response.text();
    if (!response.ok && !also.includes(response.status)) {
      throw new Fault("refused", `The operator's ${method} ${path} gave ${response.status} ${text}`);
    }
    return { ok: response.ok, status: response.status, body: text && JSON.parse(text) };
  }

  #call = (method, path, body) => this.api(method, path.slice(this.key.length), body, [409]);

  takeBackup() {
    return takeBackup(this.#call, this.key);
  }

  /** The IdP goes on using its SCIM token. */
  async restore(parts) {
    await restoreBackup(this.#call, parts, { tokens: true });
  }

  async purgeAndRestore() {
    const parts = await this.takeBackup();
    await this.api("DELETE", "?purge=true");
    await this.restore(parts);
  }

  shelve() {
    return this.api("DELETE", "");
  }

  undelete() {
    return this.api("POST", "/undelete");
  }

  async hasMember(id) {
    return (await this.api("GET", `/members/${id}`, undefined, [404])).ok;
  }

  /** Whether anything leads to the member. One who has been deleted is found by what was kept of them. */
  async canBeFound(id) {
    const { ok, body } = await this.api("GET", `/members/${id}`, undefined, [404]);
    const hasId = body.stableIds?.some(({ kind, issuer }) => kind !== "externalId" && issuer === body.issuer);
    return Boolean(!ok || hasId || body.nameId || body.username || body.scimUser);
  }

  async memberOfUser(id) {
    for (const member of id ? (await this.api("GET", "/members")).body.items : []) {
      if ((await this.api("GET", `/members/${member.id}`)).body.scimUser?.id === id) return member.id;
    }
  }

  /** Saves the tenant with this IdP, and returns a SCIM client for it. */
  async connect(entityId, settings) {
    const idp = { ...this.signer.settings, entityId };
    const fixed = { origin: this.origin, tokens: {}, sessionCacheSeconds: 0 };
    const { scimUrl } = (await this.api("PUT", "", { idp, ...fixed, ...settings })).body.serviceProvider;
    if (!settings.scim) return undefined;
    const { token } = (await this.api("POST", "/tokens", { kind: "scim", name: "IdP" })).body;
    const scim = scimClient(this.#send, scimUrl, token);
    return (...request) =>
      scim(...request).catch(({ message }) => {
        throw new Fault("refused", `The IdP's ${message}`);
      });
  }

  /** Gives the `refusal`, or else what the app was told, with a `session` and a new personal `token` to ask it again. */
  async signIn(facts) {
    const browser = new Browser(this.#send);
    const page = await browser.signIn(`${this.url}/sso?force=true`, this.signer, facts);
    if (page.status >= 500) throw new Fault("refused", `A sign-in gave ${page.status} ${page.code}.`);
    if (page.status !== 200) return { refusal: page.code, event: () => this.#refusalOn(page) };
    const made = await ownTokens(browser, this.url, { method: "POST", body: { name: "Script", apps: [this.url] } });
    if (made.status !== 201) throw new Fault("refused", `Making a token gave ${JSON.stringify(made.body)}`);
    return {
      ...claimsIn(page.text),
      session: () => this.#ask(browser.request(this.url)),
      token: () => this.#ask(this.#send(this.url, { headers: bearer(made.body.token) })),
    };
  }

  async #ask(request) {
    const response = await request;
    const text = await response.text();
    if (response.status >= 500) throw new Fault("refused", `A request to the app gave ${response.status} ${text}`);
    return response.ok ? claimsIn(text) : null;
  }

  async #refusalOn({ text }) {
    const [, reference] = /id="reference">([^<]+)/.exec(text);
    for (let tries = 0; tries < 100; tries++) {
      const [event] = (await this.api("GET", `/audit?reference=${reference}`)).body.items;
      if (event) return event;
      await sleep(50);
    }
    throw new Fault("refused", `The refusal ${reference} is not in the audit log.`);
  }
}

function claimsIn(jwt) {
  const {
    member_id: member,
    preferred_username: username,
    name,
    groups = [],
  } = JSON.parse(Buffer.from(jwt.split(".")[1], "base64url"));
  return { member, handle: username?.replace(/_corp$/, ""), name, groups };
}
