/** The gateway, with a way to fill a tenant quickly: POST /populate has its object admit a list of people. */

import gateway, * as objects from "../../../src/index.ts";
import { admit, stateOf } from "../../support/calls.ts";
import { signInOf } from "./sign-in.ts";

export const { Login, Member, Registry } = objects;

export class Tenant extends objects.Tenant {
  /** Each goes through `admit`, as at the end of a real sign-in. Returns the size of the database in bytes. */
  async admitAll(names) {
    const { record } = await stateOf(this);
    for (const name of names) await admit(this, signInOf(record, name), "a browser");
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
