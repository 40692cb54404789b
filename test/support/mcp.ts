/** An OAuth client of an app with `oauth`, step by step, so that a test can change any one step. Runs in workerd and Node. */
import { randomHex, toBase64Url, utf8 } from "../../src/base/bytes.ts";

export const CALLBACK = "http://127.0.0.1:4100/callback";

/** An undefined value leaves its parameter out, and a list repeats it. */
export const toQuery = (values) =>
  new URLSearchParams(
    Object.entries(values).flatMap(([name, value]) => [value ?? []].flat().map((one) => [name, one])),
  );

export class OAuthClient {
  verifier = randomHex(32);

  /** `send` takes a URL and fetch's options, and must not follow redirects. */
  constructor(send, app, id = undefined) {
    Object.assign(this, { send, app, id });
  }

  async post(endpoint, body, type = "application/x-www-form-urlencoded") {
    const init = { method: "POST", body, headers: { Accept: "application/json", "Content-Type": type } };
    const response = await this.send(`${this.app}/.samlgate/oauth/${endpoint}`, init);
    return { status: response.status, headers: response.headers, body: await response.json() };
  }

  async register(metadata = {}) {
    const sent = JSON.stringify({ client_name: "Notes", redirect_uris: [CALLBACK], ...metadata });
    const answer = await this.post("register", sent, "application/json");
    this.id = answer.body.client_id;
    return answer;
  }

  async authorizeUrl(changes = {}) {
    const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", utf8(this.verifier)));
    const pkce = { code_challenge: toBase64Url(digest), code_challenge_method: "S256" };
    const asked = { response_type: "code", client_id: this.id, redirect_uri: CALLBACK, state: "a b&c", ...pkce };
    return `${this.app}/.samlgate/oauth/authorize?${toQuery({ ...asked, resource: `${this.app}/mcp`, ...changes })}`;
  }

  /** The consent page, after a trip to the IdP if the browser is sent on one. */
  async consentPage(browser, idp, { facts, ...changes } = {}) {
    const page = await browser.open(await this.authorizeUrl(changes));
    return page.sent ? browser.answer(idp, page, facts) : page;
  }

  async code(browser, idp, changes) {
    const page = await this.consentPage(browser, idp, changes);
    const { location } = await decide(browser, page, "allow");
    if (!location?.searchParams.has("code"))
      throw new Error(`The consent gave ${page.status} ${page.code} ${location}`);
    return location.searchParams.get("code");
  }

  call(endpoint, parameters) {
    return this.post(endpoint, String(toQuery({ client_id: this.id, ...parameters })));
  }

  redeem(code, changes) {
    const proof = { code, code_verifier: this.verifier, redirect_uri: CALLBACK };
    return this.call("token", { grant_type: "authorization_code", ...proof, ...changes });
  }

  refresh(token, changes) {
    return this.call("token", { grant_type: "refresh_token", refresh_token: token, ...changes });
  }

  /** All of the flow. It returns the token endpoint's answer. */
  async connect(browser, idp, changes) {
    if (!this.id) await this.register();
    const { status, body } = await this.redeem(await this.code(browser, idp, changes));
    if (status !== 200) throw new Error(JSON.stringify(body));
    return body;
  }
}

/** Presses a button of the consent page, and does not follow the redirect. */
export async function decide(browser, page, decision, headers = {}) {
  const shown = /name="shown" value="([^"]*)"/.exec(page.text)?.[1];
  const response = await browser.step(page.url, {
    method: "POST",
    body: String(toQuery({ decision, shown })),
    headers: { "Content-Type": "application/x-www-form-urlencoded", Origin: new URL(page.url).origin, ...headers },
  });
  await response.arrayBuffer();
  return { code: response.headers.get("X-Samlgate-Error"), location: URL.parse(response.headers.get("Location")) };
}
