/** The gateway, with a way to fill a tenant quickly: POST /populate has its object admit a list of people. */

import gateway, * as objects from "../../../src/index.ts";
import { admit, backUpSoon, lastAutomaticBackup, stateOf } from "../../support/calls.ts";
import { signInOf } from "./sign-in.ts";

export const { Login, Member, Registry } = objects;

export class Tenant extends objects.Tenant {
  /** Each goes through `admit`, as at the end of a real sign-in. Returns the size of the database in bytes. */
  async admitAll(names) {
    const { record } = await stateOf(this);
    for (const name of names) await admit(this, signInOf(record, name), "a browser");
    return this.ctx.storage.sql.databaseSize;
  }

  /** As a day after a change. */
  backUpNow() {
    backUpSoon(this.ctx.storage);
    return this.ctx.storage.setAlarm(Date.now());
  }

  async loseStorage() {
    await this.ctx.storage.deleteAll();
    this.ctx.abort();
  }

  lastBackup() {
    return lastAutomaticBackup(this.ctx.storage);
  }
}

export default {
  async fetch(request, env) {
    const { host, pathname } = new URL(request.url);
    if (host !== "bench") return gateway.fetch(request, env);
    const { key, names } = await request.json();
    const method = pathname === "/populate" ? "admitAll" : pathname.slice(1);
    return Response.json((await env.TENANT.getByName(key)[method](names)) ?? null);
  },
};
