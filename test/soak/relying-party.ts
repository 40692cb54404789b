/** An OpenID Connect client with a tenant of its own. It redeems each code several times at once, and again after kills. */
import { decodeJwt } from "jose";
import { callApi } from "../bench/gateway.ts";
import { idp } from "../bench/responses.ts";
import { Browser } from "../support/browser.ts";
import { basic } from "../support/tokens.ts";
import { Interrupted, untilAnswered } from "./deployment.ts";
import { CODE_USED_TWICE, check, UNEXPECTED, WRONG_IDENTITY } from "./tally.ts";

const REDIRECT_URI = "https://client.example.org/callback";
const AT_ONCE = 3;
/** These are still within their minute when workerd comes back, so only the record of their use refuses them. */
const RECENT = 2;
const SURELY_FRESH = 45_000;

export class RelyingParty {
  /** Every code that it has got, and how often each has given tokens. */
  #codes = [];
  #send;
  #key;
  #issuer;
  #secret;
  #browser;

  constructor(send, number) {
    const address = { "CF-Connecting-IP": `198.51.100.${number}` };
    this.#send = (url, init = {}) => send(url, { ...init, headers: { ...init.headers, ...address } });
    this.#key = `orgs/provider-${number}`;
    this.#browser = new Browser(this.#send);
  }

  async create() {
    const oidc = { clients: [{ id: "soak", redirectUris: [REDIRECT_URI] }] };
    const { serviceProvider } = await callApi(this.#send, "PUT", this.#key, { idp: idp.settings, oidc });
    const request = { kind: "client", name: "Soak", clientId: "soak" };
    this.#secret = (await callApi(this.#send, "POST", `${this.#key}/tokens`, request)).token;
    this.#issuer = serviceProvider.oidcIssuer;
    await this.#browser.signIn(serviceProvider.entityId, idp);
  }

  async round() {
    const [nonce, askedAt] = [`nonce-${this.#codes.length}`, Date.now()];
    const request = { response_type: "code", client_id: "soak", redirect_uri: REDIRECT_URI, scope: "openid", nonce };
    const url = `${this.#issuer}/authorize?${new URLSearchParams(request)}`;
    const { headers } = await untilAnswered(() => this.#browser.step(url));
    const code = URL.parse(headers.get("Location"))?.searchParams.get("code");
    if (!check(UNEXPECTED, Boolean(code), `${this.#key} gave no code, but ${headers.get("X-Samlgate-Error")}`)) return;

    const held = { code, nonce, successes: 0 };
    this.#codes.push(held);
    const results = await Promise.allSettled(Array.from({ length: AT_ONCE }, () => this.#redeem(held)));
    const failures = results.flatMap(({ reason }) => reason ?? []);
    for (const failure of failures) if (!(failure instanceof Interrupted)) throw failure;
    // The answer to the one that won may have been cut off.
    if (failures.length === 0 && Date.now() < askedAt + SURELY_FRESH) {
      check(UNEXPECTED, held.successes > 0, `a new code of ${this.#key} did not work`);
    }
    await this.replay(this.#codes.slice(-RECENT));
  }

  async replay(codes = this.#codes) {
    for (const held of codes) await untilAnswered(() => this.#redeem(held));
  }

  async #redeem(held) {
    const response = await this.#send(`${this.#issuer}/token`, {
      method: "POST",
      headers: { ...basic(this.#secret, "soak"), "Content-Type": "application/x-www-form-urlencoded" },
      body: String(
        new URLSearchParams({ grant_type: "authorization_code", code: held.code, redirect_uri: REDIRECT_URI }),
      ),
    });
    const { id_token, error } = await response.json();
    if (held.successes > 0) check(CODE_USED_TWICE, !id_token, `in ${this.#key}`);
    if (!id_token) return void check(UNEXPECTED, error === "invalid_grant", `a used code gave ${error}`);
    held.successes++;
    const { iss, nonce } = decodeJwt(id_token);
    check(WRONG_IDENTITY, iss === this.#issuer && nonce === held.nonce, `${held.nonce} was answered with ${nonce}`);
  }
}
