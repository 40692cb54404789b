/** The gateway, with POST /rush, which makes the calls that the edge would make to a large tenant's object. */
import { utf8 } from "../../../src/base/bytes.ts";
import { sha256Hex } from "../../../src/base/hash.ts";
import { admit, checkToken, serveScim, stateOf } from "../../support/calls.ts";
import * as objects from "./large-tenant.ts";
import { signInOf } from "./sign-in.ts";

export const { Login, Member, Registry } = objects;

/** As many tokens and grants as are checked 400 times a second, when each is checked every 2.5 seconds. */
const BUSY_TOKENS = 1000;
/** A token's last use is written once a minute, which is at one check in 24. */
const CHECKS_PER_WRITE = 24;

export class Tenant extends objects.Tenant {
  /** Yesterday's sessions have ended, and every second token is an OAuth grant. */
  beginMorning() {
    this.ctx.storage.sql.exec(`
      UPDATE identities SET object = printf('%064d', member), sessions_until = 0;
      UPDATE tokens SET kind = 'oauth', hash = 'family' || id WHERE substr(id, 2) % 2 = 0;
      INSERT INTO access_tokens SELECT 'h' || substr(id, 2), id, expires_at FROM tokens WHERE kind = 'oauth';`);
    return true;
  }
}

let record;

/** Each is given a number that no earlier call of its kind has had, and says whether its answer was right. */
const CALLS = {
  async signIn(tenant, number) {
    const name = `user-${number}`;
    const signIn = { ...signInOf(record, name), nameId: name, object: String(number).padStart(64, "0") };
    signIn.profile.groups = signIn.profile.groups.map((_, at) => `team-${at === 0 ? 1 : at + 1 + (number % 2) * 9}`);
    return (await admit(tenant, signIn, "a browser")).member.number === number;
  },
  /** An IdP looks a person up, and then creates them. */
  async scim(tenant, number, secret) {
    const userName = `hire-${Math.ceil(number / 2)}`;
    const [method, query, body, status] =
      number % 2
        ? ["GET", `?filter=userName+eq+"${userName}"`, "", 200]
        : ["POST", "", JSON.stringify({ userName, emails: [{ value: `${userName}@example.com` }] }), 201];
    const request = { token: sha256Hex(secret), base: "", method, path: "/Users", query, body: utf8(body) };
    return (await serveScim(tenant, request)).status === status;
  },
  async check(tenant, number) {
    const holder = number % CHECKS_PER_WRITE ? 1 + (number % BUSY_TOKENS) : BUSY_TOKENS + number / CHECKS_PER_WRITE;
    const kind = holder % 2 ? "personal" : "oauth";
    return (await checkToken(tenant, kind, `h${holder}`)).token?.kind === kind;
  },
  ping: (tenant) => tenant.ping(),
};

export default {
  async fetch(request, env) {
    if (new URL(request.url).pathname !== "/rush") return objects.default.fetch(request, env);
    const { key, secret, calls } = await request.json();
    const tenant = env.TENANT.getByName(key);
    record ??= (await stateOf(tenant)).record;
    const faultOf = ([kind, number]) =>
      CALLS[kind](tenant, number, secret).then((isRight) => (isRight ? [] : `${kind} ${number} was wrong`), String);
    return Response.json((await Promise.all(calls.map(faultOf))).flat());
  },
};
