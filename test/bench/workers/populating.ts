/** The gateway, with a way to fill a tenant quickly: POST /populate has its object admit a list of people. */
import { randomHex } from "../../../src/base/bytes.ts";
import gateway, * as objects from "../../../src/index.ts";
import { unwrap } from "../../../src/platform/refusal.ts";

const GROUPS = Array.from({ length: 10 }, (_, index) => `team-${index}`);

export const { Login, Member, Registry } = objects;

export class Tenant extends objects.Tenant {
  /** Each goes through `admit`, as at the end of a real sign-in. Returns the size of the database in bytes. */
  async admitAll(names) {
    const { instance, idp } = (await this.state()).record;
    for (const name of names) {
      const lists = { emails: [`${name}@example.com`], groups: GROUPS, publicKeys: [], gpgKeys: [] };
      const candidate = {
        object: randomHex(32),
        instance,
        issuer: idp.entityId,
        signers: [],
        nameId: `id-${name}`,
        transient: false,
        username: { source: name, handle: name },
        profile: { fullName: name, groupsUnknown: false, ...lists },
        arrivedAt: Date.now(),
        sessionEnd: Date.now() + 3_600_000,
        warnings: [],
      };
      unwrap(await this.admit(candidate, "a browser"));
    }
    return this.ctx.storage.sql.databaseSize;
  }
}

export default {
  async fetch(request, env) {
    if (new URL(request.url).pathname !== "/populate") return gateway.fetch(request, env);
    const { key, names } = await request.json();
    return Response.json(await env.TENANT.getByName(key).admitAll(names));
  },
};
