/** One client address, with people of its own in every tenant. It does one thing at a time and checks each answer. */
import { jwtVerify } from "jose";
import { factsWith, idp } from "../bench/responses.ts";
import { Browser } from "../support/browser.ts";
import { untilAnswered } from "./deployment.ts";
import { ACCEPTED_TWICE, check, REVIVED, SESSION_LOST, SETTINGS_LOST, UNEXPECTED, WRONG_IDENTITY } from "./tally.ts";
import { readOriginHost } from "./tenant.ts";

const PEOPLE = 2;

export const pick = (list) => list[Math.floor(Math.random() * list.length)];

export class Client {
  sessions = [];
  /** Every assertion that it has posted, and how often each was accepted. */
  assertions = [];
  #number;
  #tenants;
  #send;

  constructor(send, number, tenants) {
    this.#number = number;
    this.#tenants = tenants;
    const address = { "CF-Connecting-IP": `192.0.2.${number}` };
    this.#send = (url, init = {}) => send(url, { ...init, headers: { ...init.headers, ...address } });
  }

  /** Half begin at the IdP, where only the record of used assertions stops a replay. A tenth are posted twice at once. */
  async signIn() {
    const tenant = pick(this.#tenants);
    const nameId = `client${this.#number}-person${Math.floor(Math.random() * PEOPLE)}`;
    const browser = new Browser(this.#send);
    const site = pick([tenant.entityId, tenant.app ?? tenant.entityId]);
    const session = { tenant, nameId, browser, site, epoch: tenant.epoch, revoked: false };

    const { sent } = Math.random() < 0.5 ? await browser.open(`${site}/`) : {};
    const facts = factsWith(10, { nameId, inResponseTo: sent?.id });
    facts.attributes.emails = `${nameId}@tenant-${tenant.number}.example.com`;
    const form = Browser.fromIdp(await idp.respond(tenant.entityId, facts), sent?.relayState ?? `${site}/`);
    const assertion = { tenant, form, accepted: 0 };
    this.assertions.push(assertion);
    const posts = Array.from({ length: Math.random() < 0.1 ? 2 : 1 }, () => this.#post(assertion, browser));
    const finishUrl = (await Promise.all(posts)).find(Boolean);
    if (!check(UNEXPECTED, Boolean(finishUrl), `${tenant.key} refused a new assertion`)) return;

    const page = await browser.open(finishUrl);
    // A sign-in that overlaps the revocation of its whole tenant may fall on either side of it.
    if (session.epoch !== tenant.epoch || tenant.epoch % 2 === 1) return;
    if (!check(UNEXPECTED, page.status === 200, `a sign-in to ${site} ended in ${page.status} ${page.code}`)) return;
    this.sessions.push(session);
    await this.#checkIdentity(session, page.json);
  }

  async replay(assertion) {
    await untilAnswered(() => this.#post(assertion, new Browser(this.#send)));
  }

  /** Returns the finishing step if the assertion was accepted. */
  async #post(assertion, browser) {
    const { headers, status } = await browser.step(`${assertion.tenant.entityId}/saml/consume`, assertion.form);
    const code = headers.get("X-Samlgate-Error");
    const accepted = code === null && status === 303;
    if (assertion.accepted > 0) check(ACCEPTED_TWICE, !accepted, `in ${assertion.tenant.key}`);
    if (accepted) assertion.accepted++;
    else check(UNEXPECTED, code === "replay", `a used assertion gave ${status} ${code}`);
    return accepted ? headers.get("Location") : null;
  }

  /** A proxied request, which must be served if the session is live and refused if it was revoked. */
  async visit(session) {
    const { tenant, site, browser, nameId } = session;
    const { version } = tenant;
    const wasRevoked = session.revoked || tenant.epoch > session.epoch + 1;
    const response = await untilAnswered(() => browser.request(`${site}/`));
    const detail = `${nameId} at ${site} got ${response.status}`;
    if (wasRevoked) check(REVIVED, response.status !== 200, detail);
    else if (tenant.epoch === session.epoch) check(SESSION_LOST, response.status === 200, detail);
    check(UNEXPECTED, [200, 401].includes(response.status), detail);
    if (response.status !== 200) return;
    const received = await response.json();
    await this.#checkIdentity(session, received);
    const served = readOriginHost(received.host).version;
    check(SETTINGS_LOST, served >= version, `${site} was served under version ${served}, not ${version}`);
  }

  /** `received` are the headers that the origin got. */
  async #checkIdentity({ tenant, site, nameId }, received) {
    const expected = { issuer: tenant.entityId, audience: site, subject: nameId };
    const token = await jwtVerify(received["x-samlgate-assertion"], tenant.keys, expected).catch(() => null);
    const email = `${nameId}@tenant-${tenant.number}.example.com`;
    const right =
      token?.payload.email === email &&
      received["x-forwarded-email"] === email &&
      received["x-forwarded-user"] === nameId &&
      readOriginHost(received.host).number === tenant.number;
    check(WRONG_IDENTITY, right, `${email} reached ${received.host} as ${received["x-forwarded-email"]}`);
  }

  /** Shows a session's cookie to another tenant, under the name that the other tenant reads. */
  async trespass({ tenant, browser }) {
    const other = pick(this.#tenants.filter((one) => one !== tenant));
    const cookies = browser.cookieHeader(tenant.entityId);
    const headers = { Cookie: cookies.replace(tenant.key.replace("/", "-"), other.key.replace("/", "-")) };
    const { status } = await untilAnswered(() => this.#send(`${other.entityId}/`, { headers }));
    check(WRONG_IDENTITY, status === 401, `a cookie of ${tenant.key} got ${status} from ${other.key}`);
  }

  /** From a copy of the browser, so that the session's own keeps the cookie and can go on trying it. */
  async signOut(session) {
    const { entityId } = session.tenant;
    const headers = { Cookie: session.browser.cookieHeader(entityId) };
    const page = await untilAnswered(() => new Browser(this.#send).submit(`${entityId}/saml/logout`, {}, headers));
    session.revoked = true;
    check(UNEXPECTED, page.status === 200, `signing out gave ${page.status} ${page.code}`);
  }

  /** As the operator, ends all of one member's sessions. */
  async revokeMember({ tenant, nameId }) {
    const { items } = await tenant.api("GET", `/members?nameId=${nameId}`);
    if (!check(SESSION_LOST, items.length === 1, `${tenant.key} lists ${nameId} ${items.length} times`)) return;
    await tenant.api("DELETE", `/members/${items[0].id}/sessions`);
    for (const session of this.sessions) session.revoked ||= session.tenant === tenant && session.nameId === nameId;
  }
}
