/** A body that is wrong throughout is refused early. The benchmark "bodies" measures the memory that this takes. */
import { expect, test } from "vitest";
import * as z from "zod";
import { valuesOf } from "../../src/admin/backup/restores.ts";
import { JSON_LIMITS, parseJson } from "../../src/base/json.ts";
import { validate } from "../../src/platform/validate.ts";
import { takeBackup } from "../support/backup.ts";
import { CONSOLE, operator } from "../support/console.ts";
import { api, createTenant } from "../support/gateway.ts";
import { listsIn } from "../support/lists.ts";
import { WRITES } from "../support/walk.ts";

const listOf = (entry, count) => `[${Array(count).fill(entry)}]`;
const LISTS = WRITES.filter(({ body }) => body).flatMap(({ id, body }) =>
  [...listsIn(z.toJSONSchema(body, { io: "input" }))].map((list) => ({ ...list, body, name: `${id} ${list.name}` })),
);

test("every list that the API takes has a maximum", () => {
  expect(LISTS.map(({ name }) => name)).toContain("putTenant apps[0].allow.groups");
  expect(LISTS.filter(({ most }) => most === undefined).map(({ name }) => name)).toEqual([]);
});

test("an operation that has no use for a large body refuses one", async () => {
  const tenant = await createTenant();
  const statusOf = async (path, mib) => (await tenant.api("POST", path, { name: "a".repeat(mib * 2 ** 20) })).status;
  expect([await statusOf("tokens", 0.5), await statusOf("tokens", 1)]).toEqual([400, 413]);
  expect([await statusOf("licenses/reconcile", 1), await statusOf("licenses/reconcile", 10)]).toEqual([400, 413]);
});

test("validation reads only the start of any list that is wrong throughout, or too long", () => {
  for (const { name, body, most, wrap } of LISTS) {
    for (const length of [Math.min(most, 200_000), 300_000]) {
      const read = new Set();
      const list = new Proxy(Array(length).fill({ wrong: true }), {
        get(entries, key) {
          read.add(key);
          return entries[key];
        },
      });
      const input = JSON.parse(wrap('"LIST"'), (_, value) => (value === "LIST" ? list : value));
      expect(() => validate(body, input), name).toThrow(expect.objectContaining({ code: "invalid_request" }));
      expect(read.size, name).toBeLessThan(30);
    }
  }
});

test("so does the check of a backup's record, which still lets a list be longer than it may be today", async () => {
  const { key } = await createTenant();
  const [header] = await takeBackup(api, key);
  const check = (changes) =>
    valuesOf(key, { ...header, values: { ...header.values, record: { ...header.values.record, ...changes } } });
  const withEmails = (emails) => ({ settings: { allow: { emails } } });
  for (const [entry, place, most] of [
    [0, (samlKeys) => ({ samlKeys }), 30],
    [0, withEmails, 30],
    ["no address", withEmails, 11_000],
  ]) {
    let reads = 0;
    const list = new Proxy(Array(200_000).fill(entry), {
      get(entries, name) {
        if (name !== "length") reads++;
        return entries[name];
      },
    });
    expect(() => check(place(list))).toThrow("The backup is damaged");
    expect(reads).toBeLessThan(most);
  }
  expect(check(withEmails(Array(6000).fill("a@b.example"))).record.key).toBe(key);
});

test("a mistyped field among 100,000 users is named, and a long list is judged as a short one is", async () => {
  const tenant = await createTenant();
  const reconcile = (users) => tenant.api("POST", "licenses/reconcile", { users });
  const { status, body } = await reconcile(
    Array.from({ length: 100_000 }, (_, id) => ({ id, email: ["a@b.example"] })),
  );
  expect([status, body.errors.length, body.errors[1]]).toEqual([
    400,
    20,
    { field: "users[0].email", message: "Is not a known field." },
  ]);

  const groups = Array.from({ length: 50 }, (_, index) => (index === 49 ? "" : `group ${index}`));
  const { errors } = (await api("PUT", tenant.key, { allow: { groups }, name: 7 })).body;
  expect(errors.map(({ field }) => field).sort()).toEqual(["allow.groups[49]", "name"]);
});

test("settings that are too large are refused before they are validated, and metadata does not count as sent", async () => {
  const { key } = await createTenant();
  const groups = Array.from({ length: 1000 }, (_, index) => `${index}`.padEnd(600, "g"));
  // Validation would refuse the name with a 400.
  const settings = { name: 7, allow: { groups } };
  for (const [method, path] of [
    ["PUT", key],
    ["POST", `${key}/preview`],
  ]) {
    expect(await api(method, path, settings)).toMatchObject({ status: 413, body: { code: "too_large" } });
  }
  const { body } = await api("PUT", key, { name: 7, idp: { metadataXml: groups.join("") } });
  expect(body.errors.map(({ field }) => field)).toEqual(["name"]);
});

test.each([
  ["values", listOf(listOf(0, 1000), JSON_LIMITS.values / 1000)],
  ["objects and lists", listOf(listOf("{}", 1000), JSON_LIMITS.containers / 1000)],
  ["entries in one list", listOf(0, JSON_LIMITS.entries + 1)],
  ["levels of nesting", "[".repeat(JSON_LIMITS.depth + 1)],
  [
    "different fields",
    JSON.stringify(Array.from({ length: 60_000 }, (_, n) => ({ [`a${n % 300}`]: 0, [`b${Math.floor(n / 300)}`]: 0 }))),
  ],
  ["different fields", listOf('{"30":0}', 60_000)],
])("JSON with too many %s is refused before it is parsed", (what, text) => {
  expect(() => parseJson(text)).toThrow(what);
});

test("the largest bodies that make sense pass, and so does any punctuation inside a string", () => {
  const operation = '{"op":"add","path":"members","value":[{"value":"a"}]}';
  expect(parseJson(`{"Operations":${listOf(operation, 100_000)}}`).Operations).toHaveLength(100_000);
  const texts = ['\\"'.repeat(3), "[{,:".repeat(JSON_LIMITS.values), "\\"];
  expect(parseJson(JSON.stringify([...texts, ...texts]))).toEqual([...texts, ...texts]);
});

test("a form with too many fields, or too much text, is refused and not shown again", async () => {
  const [tenant, browser] = [await createTenant(), await operator()];
  const many = Object.fromEntries(Array.from({ length: 5001 }, (_, index) => [index, ""]));
  for (const fields of [many, { "allow.emails": "a\n".repeat(300_000) }]) {
    const { status, text } = await browser.submit(`${CONSOLE}/${tenant.key}/new-app`, fields);
    expect([status, text.includes("The form has more than"), text.length < 50_000]).toEqual([400, true, true]);
  }
});
