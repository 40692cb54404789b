/** The Tenant keeps its record in memory, which must never differ from storage. */
import { expect, test } from "vitest";
import { Store } from "../../src/platform/storage.ts";
import { unique } from "../support/gateway.ts";
import { inStorage, tenantObject } from "../support/objects.ts";

const withStore = (work) =>
  inStorage(tenantObject({ key: unique() }), async (storage) => {
    const store = new Store(storage, ["CREATE TABLE notes (text TEXT);"], { keeps: "record" });
    store.set("record", { apps: ["first"] });
    expect(store.get("record")).toBe(store.get("record"));
    await work(store);
    await store.destroy();
    expect(store.get("record")).toBeUndefined();
  });

test("no reader can change it for the others", () =>
  withStore((store) => expect(() => store.get("record").apps.push("second")).toThrow(TypeError)));

test("a transaction that is rolled back takes its record with it", () =>
  withStore((store) => {
    const failing = () => {
      store.transaction(() => store.set("record", { apps: ["second"] }));
      throw new Error(store.get("record").apps[0]);
    };
    expect(() => store.transaction(failing)).toThrow("second");
    expect(store.get("record")).toEqual({ apps: ["first"] });
  }));

test("a restore shows no record until it has succeeded", () =>
  withStore((store) => {
    const values = { record: { apps: ["restored"] } };
    store.set("record", undefined);
    store.stage(1, () => {});
    expect(store.get("record")).toBeUndefined();
    const failing = () => {
      throw new Error(store.get("record").apps[0]);
    };
    expect(() => store.adopt(values, [], failing)).toThrow("restored");
    expect(store.get("record")).toBeUndefined();
    store.adopt(values, [], () => {});
    expect(store.get("record")).toEqual(values.record);
  }));
