/**
 * The gateway as it would be 26 hours from now. `Date.now` is moved in the isolate. workerd's scheduler keeps the real
 * time, so POST /wake moves each alarm that would have come due to the present. An object with no such alarm is not run.
 */
import * as objects from "../../src/index.ts";

/** Past the end of every session, and of every record that is kept for as long. */
const AHEAD = 26 * 3_600_000;
const realNow = Date.now;
Date.now = () => realNow() + AHEAD;

function waking(Class) {
  return class extends Class {
    async wakeIfDue() {
      const due = await this.ctx.storage.getAlarm();
      if (due !== null && due <= Date.now()) await this.ctx.storage.setAlarm(realNow());
    }
  };
}

export const Login = waking(objects.Login);
export const Member = waking(objects.Member);
export const { Registry, Tenant } = objects;

export default {
  async fetch(request, env) {
    const { className, ids } = await request.json();
    const namespace = env[className.toUpperCase()];
    await Promise.all(ids.map((id) => namespace.get(namespace.idFromString(id)).wakeIfDue()));
    return new Response();
  },
};
