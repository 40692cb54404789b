/** Reaching, restarting and breaking the Durable Objects, for tests inside workerd. Their methods are in calls.ts. */
import { evictDurableObject, runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { vi } from "vitest";
import { refusalLogName } from "../../src/policy/names.ts";
import { memberObjectName } from "../../src/state/sessions/lookup.ts";
import { watched } from "./calls.ts";
import { IDP_ENTITY_ID } from "./idp.ts";

export const tenantObject = ({ key }) => env.TENANT.getByName(key);
export const registry = () => env.REGISTRY.getByName("registry");
export const loginObject = (id) => env.LOGIN.get(env.LOGIN.idFromString(id));

export async function memberObject({ key }, nameId = "mona") {
  return env.MEMBER.getByName(memberObjectName(key, IDP_ENTITY_ID, nameId));
}

export async function refusalLogOf({ key }) {
  return env.TENANT.getByName(refusalLogName(await env.PUBLISHED.get(`tenant:${key}`, "json")));
}

export const runAlarm = (tenant) => runDurableObjectAlarm(tenantObject(tenant));
export const inStorage = (stub, work) => runInDurableObject(stub, (_instance, { storage }) => work(storage));

/** Gives a running object other bindings or secrets. */
export function rebind(stub, overrides) {
  return runInDurableObject(stub, (instance) => {
    instance.env = { ...env, ...overrides };
  });
}

/** Everything that an object has stored, as text. */
export function storedIn(stub) {
  return inStorage(stub, ({ sql, kv }) => {
    const tables = sql
      .exec("SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_*_cf_*' AND name NOT GLOB '_cf_*'")
      .toArray();
    const rows = tables.flatMap(({ name }) => sql.exec(`SELECT * FROM ${name}`).toArray());
    return [...kv.list(), ...rows].map((value) => JSON.stringify(value)).join("\n");
  });
}

/** The rows that an object's queries read and write during `work`, as Cloudflare counts them. A named value is one row. */
export async function rowsCountedIn(stub, work) {
  const [cursors, spies] = [[], []];
  await inStorage(stub, ({ sql, kv }) => {
    const exec = sql.exec.bind(sql);
    const keepCursor = (...query) => cursors[cursors.push(exec(...query)) - 1];
    spies.push(vi.spyOn(sql, "exec").mockImplementation(keepCursor), vi.spyOn(kv, "put"), vi.spyOn(kv, "delete"));
  });
  await work();
  return inStorage(stub, () => {
    const values = spies.slice(1).flatMap((spy) => spy.mock.calls).length;
    for (const spy of spies) spy.mockRestore();
    const total = (name) => cursors.reduce((sum, cursor) => sum + cursor[name], 0);
    return { read: total("rowsRead"), written: total("rowsWritten") + values };
  });
}

export async function loseStorage(stub) {
  await inStorage(stub, (storage) => storage.deleteAll());
  await evictDurableObject(stub);
}

/** Leaves the Registry as releases up to 0.3.0 did, with these further keys among its tenants. */
export async function forgetOrigins(keys = []) {
  await inStorage(registry(), async (storage) => {
    const released = ["tenants", "hosts", "unsettled", "outbox", "signed_out"];
    const tables = storage.sql.exec("SELECT name FROM sqlite_master WHERE type = 'table'");
    for (const { name } of tables.toArray()) {
      if (!released.includes(name) && !name.startsWith("_")) storage.sql.exec(`DROP TABLE ${name}`);
    }
    storage.sql.exec("ALTER TABLE unsettled DROP COLUMN purges");
    for (const key of keys) storage.sql.exec("INSERT INTO tenants VALUES (?, NULL, 0, 0)", key);
    storage.kv.put("version", 2);
    await storage.deleteAlarm();
  });
  await evictDurableObject(registry());
}

export const failure = (flags) => Object.assign(new Error("injected"), flags);
export const fail = async () => Promise.reject(failure());

/**
 * The object bindings, with every call passing through `around(step, call, object)`. The step "MEMBER 2" is the second
 * call through that binding, and `object` is the name or ID of the object that is called.
 */
export function intercepted(around, bindings = ["TENANT", "MEMBER", "LOGIN"]) {
  const namespaceOf = (binding) => {
    let calls = 0;
    const stubBy = (method) => (object) =>
      watched(
        () => env[binding][method](object),
        (call) => around(`${binding} ${++calls}`, call, object),
      );
    return {
      getByName: stubBy("getByName"),
      get: stubBy("get"),
      newUniqueId: () => env[binding].newUniqueId(),
      idFromString: (id) => env[binding].idFromString(id),
    };
  };
  return Object.fromEntries(bindings.map((binding) => [binding, namespaceOf(binding)]));
}

/** The object bindings, with `work` done just before one step. */
export const overtaking = (step, work) =>
  intercepted(async (reached, call) => {
    if (reached === step) await work();
    return call();
  });

/** A binding through which every call fails, to the objects whose names `isDown` picks. */
export const unreachable = (binding, isDown = () => true) =>
  intercepted((_step, call, object) => (isDown(object) ? fail() : call()), [binding]);
