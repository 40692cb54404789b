/** The gateway, with ways to fill a tenant with SCIM users and sessions quickly: POST /bench/METHOD calls its object. */
import { utf8 } from "../../../src/base/bytes.ts";
import { sha256Hex } from "../../../src/base/hash.ts";
import gateway, * as objects from "../../../src/index.ts";
import { admit, checkSession, openSession, stateOf, unlimitedScim } from "../../support/calls.ts";
import { signInOf } from "./sign-in.ts";

export const { Login, Member, Registry } = objects;

export class Tenant extends objects.Tenant {
  /** Each is a real POST, to a server of its own so that the rate limit does not apply. Returns their IDs. */
  async provision(users, secret) {
    const [serve, token] = [unlimitedScim(this.ctx.storage, this.env), sha256Hex(secret)];
    const ids = [];
    for (const user of users) {
      const request = { token, base: "", method: "POST", path: "/Users", query: "", body: utf8(JSON.stringify(user)) };
      ids.push(JSON.parse((await serve(request)).body).id);
    }
    return ids;
  }

  /** The last two steps of a real sign-in. Returns the names of their Member objects. */
  async openSessions(names) {
    const { record } = await stateOf(this);
    const open = async (name) => {
      const signIn = { ...signInOf(record, name), nameId: name, username: null };
      const { member, newerProfile: profile, serial } = await admit(this, signIn, name);
      const times = { createdAt: signIn.arrivedAt, expiresAt: signIn.sessionEnd };
      const session = { id: "s", browser: name, serial, sessionIndex: null, address: null, userAgent: null, ...times };
      const person = { memberId: member.id, handle: null, nameId: { value: name }, profile, serial };
      await openSession(this.env.MEMBER.getByName(signIn.object), { session, member: person }, signIn.arrivedAt);
      return signIn.object;
    };
    return Promise.all(names.map(open));
  }

  /** How many groups each of these sessions has. */
  groupCounts(names) {
    return Promise.all(
      names.map(
        async (name) => (await checkSession(this.env.MEMBER.getByName(name), "s")).person.profile.groups.length,
      ),
    );
  }
}

export default {
  async fetch(request, env) {
    const [, method] = /^\/bench\/(\w+)$/.exec(new URL(request.url).pathname) ?? [];
    if (!method) return gateway.fetch(request, env);
    const [key, ...parameters] = await request.json();
    return Response.json(await env.TENANT.getByName(key)[method](...parameters));
  },
};
