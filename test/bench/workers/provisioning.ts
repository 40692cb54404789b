/** The gateway, with ways to fill a tenant with SCIM users and sessions quickly: POST /bench/METHOD calls its object. */
import { utf8 } from "../../../src/base/bytes.ts";
import { sha256Hex } from "../../../src/base/hash.ts";
import gateway, * as objects from "../../../src/index.ts";
import { unwrap } from "../../../src/platform/refusal.ts";
import { TenantStorage } from "../../../src/state/objects/tenant-storage.ts";
import { ScimServer } from "../../../src/state/scim/server.ts";
import { signInOf } from "./sign-in.ts";

export const { Login, Member, Registry } = objects;

export class Tenant extends objects.Tenant {
  /** Each is a real POST, to a server of its own so that the rate limit does not apply. Returns their IDs. */
  async provision(users, secret) {
    const [storage, token] = [new TenantStorage(this.ctx.storage), sha256Hex(secret)];
    const ids = [];
    for (const user of users) {
      const request = { token, base: "", method: "POST", path: "/Users", query: "", body: utf8(JSON.stringify(user)) };
      ids.push(JSON.parse((await new ScimServer(storage, () => this.env).serve(request)).body).id);
    }
    return ids;
  }

  /** The last two steps of a real sign-in. Returns the names of their Member objects. */
  async openSessions(names) {
    const { record } = await this.state();
    const open = async (name) => {
      const signIn = { ...signInOf(record, name), nameId: name, username: null };
      const { member, newerProfile: profile, serial } = unwrap(await this.admit(signIn, name));
      const times = { createdAt: signIn.arrivedAt, expiresAt: signIn.sessionEnd };
      const session = { id: "s", browser: name, serial, sessionIndex: null, address: null, userAgent: null, ...times };
      const person = { memberId: member.id, handle: null, nameId: { value: name }, profile, serial };
      await this.env.MEMBER.getByName(signIn.object).open({ session, member: person }, signIn.arrivedAt);
      return signIn.object;
    };
    return Promise.all(names.map(open));
  }

  /** How many groups each of these sessions has. */
  groupCounts(names) {
    return Promise.all(
      names.map(async (name) => (await this.env.MEMBER.getByName(name).check("s")).person.profile.groups.length),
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
