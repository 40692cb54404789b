import * as fc from "fast-check";
import { expect, test } from "vitest";
import { ScimError } from "../../src/protocol/scim/errors.ts";
import { patchGroup, patchUser } from "../../src/protocol/scim/patch.ts";
import { readUser } from "../../src/protocol/scim/resources.ts";
import { ENTERPRISE_SCHEMA as EXT, USER_SCHEMA } from "../../src/protocol/scim/schema.ts";
import { testProperty } from "../support/property.ts";

const work = { type: "work", value: "mona@work.example", primary: true };
const mona = { userName: "mona", active: true, name: { givenName: "Mona", familyName: "Cat" }, emails: [work] };
const patch = (...Operations) => patchUser(mona, { Operations });

test.each([
  { op: "Replace", path: "active", value: "False" },
  { op: "replace", value: { active: false } },
  { OP: "ADD", Path: "Active", Value: false },
  { op: "replace", path: "", value: [{ ACTIVE: "false" }] },
  { op: "replace", path: `${USER_SCHEMA}:active`, value: false },
  { op: "replace", path: USER_SCHEMA, value: { active: false } },
  { op: "replace", value: { [USER_SCHEMA]: { active: false } } },
  { op: "Replace", path: "active", value: [{ $ref: null, value: "False" }] },
])("%j deactivates, and changes nothing else", (operation) => {
  expect(patch(operation)).toEqual({ ...mona, active: false });
});

const home = { type: "home", value: "mona@home.example" };

test.each([
  [
    { op: "replace", value: { "name.givenName": "M", [`${EXT}:employeeNumber`]: 7, id: "x", groups: [] } },
    { name: { givenName: "M", familyName: "Cat" }, [EXT]: { employeeNumber: "7" } },
  ],
  [{ op: "replace", path: "name", value: { givenName: null } }, { name: { familyName: "Cat" } }],
  [{ op: "remove", path: "name" }, { name: undefined }],
  [{ op: "remove", path: `${EXT}:manager` }, {}],
  [{ op: "add", path: "manager", value: [{ $ref: null, value: "b" }] }, { [EXT]: { manager: { value: "b" } } }],
  [{ op: "add", path: `${EXT}:manager`, value: "b" }, { [EXT]: { manager: { value: "b" } } }],
  [{ op: "add", path: EXT, value: { department: "R" } }, { [EXT]: { department: "R" } }],
  [{ op: "replace", path: 'emails[type eq "WORK"].Value', value: "n" }, { emails: [{ ...work, value: "n" }] }],
  [{ op: "replace", path: 'emails[type eq "home"].value', value: home.value }, { emails: [work, home] }],
  [
    { op: "replace", path: 'emails[type eq "work"]', value: { value: "n" } },
    { emails: [{ type: "work", value: "n" }] },
  ],
  [{ op: "add", path: 'roles[primary eq "True"].value', value: "r" }, { roles: [{ primary: true, value: "r" }] }],
  [{ op: "add", path: "emails", value: [work, home] }, { emails: [work, home] }],
  [
    { op: "add", path: "emails", value: { ...home, primary: true } },
    {
      emails: [
        { ...work, primary: false },
        { ...home, primary: true },
      ],
    },
  ],
  [{ op: "replace", path: "emails", value: [home] }, { emails: [home] }],
  [{ op: "remove", path: 'emails[type eq "work"].value' }, { emails: undefined }],
  [{ op: "remove", path: 'emails[type eq "home"]' }, {}],
  [{ op: "remove", path: "emails", value: [home] }, {}],
  [{ op: "remove", path: "emails", value: [{ value: work.value }] }, { emails: undefined }],
  [{ op: "replace", path: "password", value: "secret" }, {}],
  [{ op: "add", path: 'urn:example:custom:1.0:User:tags[type eq "a"].value', value: "x" }, {}],
  [{ op: "add", path: "constructor.prototype.x", value: "x" }, {}],
])("%j changes %j", (operation, changed) => {
  expect(patch(operation)).toEqual({ ...mona, ...changed });
});

test.each([
  [{ op: "replace", path: "active", value: "no" }, "invalidValue"],
  [{ op: "replace", path: "active", value: { active: false } }, "invalidValue"],
  [{ op: "replace", path: "active" }, "invalidValue"],
  [{ op: "replace", value: false }, "invalidValue"],
  [{ op: "replace", path: "active false", value: false }, "invalidPath"],
  [{ op: "remove", path: "active" }, "mutability"],
  [{ op: "remove", path: "userName" }, "mutability"],
  [{ op: "remove", path: 'groups[value eq "g"]' }, "mutability"],
  [{ op: "remove" }, "noTarget"],
  [{ op: "replace", path: 'emails[value co "z"].type', value: "x" }, "noTarget"],
  [{ op: "move", path: "title" }, "invalidSyntax"],
  [{ op: "add", path: "__proto__.x", value: "x" }, "invalidPath"],
  [{ op: "add", path: 'emails[type eq "work"', value: "x" }, "invalidPath"],
])("%j is refused as %s", (operation, code) => {
  expect(() => patch(operation)).toThrow(expect.objectContaining({ code }));
});

const NAMES = ["active", "userName", "name", "name.givenName", "emails", "emails.value", "value", "type", "primary"];
const HOSTILE = ["__proto__", "constructor", "prototype", "toString", "__proto__.x", "name.__proto__"];
const paths = fc.constantFrom(
  ...[...NAMES, ...HOSTILE, EXT, "manager", "members", "displayName", 'members[value eq "a"]'],
  ...['emails[type eq "work"]', 'emails[type eq "home"].value', "emails[primary eq true].type", "addresses[type pr]"],
);
const { json } = fc.letrec((tie) => ({
  json: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(null, true, "False", "work", "", 7, 0.5, "\ud800"),
    fc.array(tie("json"), { maxLength: 2 }),
    fc.array(fc.tuple(paths, tie("json")), { maxLength: 3 }).map(Object.fromEntries),
  ),
}));
const anyOperation = fc.record(
  { op: fc.constantFrom("add", "Replace", "remove"), path: paths, value: json },
  { requiredKeys: ["op"] },
);

testProperty(
  "any PATCH gives a valid resource or a SCIM error, and touches neither its input nor a prototype",
  2000,
  fc.property(fc.array(anyOperation, { minLength: 1, maxLength: 3 }), (Operations) => {
    const before = JSON.stringify([mona, Object.getOwnPropertyNames(Object.prototype)]);
    const attempt = (run) => {
      try {
        return run();
      } catch (error) {
        if (!(error instanceof ScimError)) throw error;
      }
    };
    const user = attempt(() => patchUser(mona, { Operations }));
    const group = attempt(() => patchGroup({ displayName: "g" }, { Operations }));
    if (user) {
      expect(readUser(JSON.parse(JSON.stringify(user)))).toStrictEqual(user);
      expect(user.active).toBeTypeOf("boolean");
    }
    if (group) expect(group.attributes.displayName).toBeTypeOf("string");
    expect(JSON.stringify([mona, Object.getOwnPropertyNames(Object.prototype)])).toBe(before);
  }),
);

// Each form of changing members, beside what it does to a plain list.
const ids = fc.subarray(["a", "b", "c", "d"]);
const listed = (some) => some.map((value) => ({ value }));
const without = (some) => (all) => all.filter((id) => !some.includes(id));
const FORMS = [
  (some) => [{ op: "Add", path: "members", value: listed(some) }, (all) => [...all, ...some]],
  (some) => [{ op: "add", value: { members: listed(some) } }, (all) => [...all, ...some]],
  (some) => [{ op: "Remove", path: "members", value: listed(some) }, without(some)],
  (some) => [
    { op: "remove", path: `members[${["z", ...some].map((id) => `value eq "${id}"`).join(" or ")}]` },
    without(some),
  ],
  (some) => [{ op: "replace", path: "members", value: listed(some) }, () => some],
  () => [{ op: "remove", path: "members" }, () => []],
  () => [{ op: "replace", value: { id: "g", displayName: "New" } }, (all) => all],
];

testProperty(
  "the net change to a group's members is that of its operations in order",
  500,
  fc.property(ids, fc.array(fc.tuple(fc.constantFrom(...FORMS), ids), { minLength: 1 }), (start, steps) => {
    const forms = steps.map(([form, some]) => form(some));
    const { replace, add, remove } = patchGroup({ displayName: "g" }, { Operations: forms.map(([op]) => op) }).members;
    const expected = forms.reduce((all, [, change]) => change(all), start);
    expect(new Set([...(replace ? [] : without([...remove])(start)), ...add])).toEqual(new Set(expected));
    expect([...add].filter((id) => remove.has(id))).toEqual([]);
  }),
);

test.each([
  [{ op: "remove", path: 'members[display eq "Mona"]' }, "invalidFilter"],
  [{ op: "remove", path: "members", value: [{ display: "Mona" }] }, "invalidValue"],
  [{ op: "remove", path: "displayName" }, "invalidValue"],
])("a group refuses %j as %s", (operation, code) => {
  expect(() => patchGroup({ displayName: "g" }, { Operations: [operation] })).toThrow(
    expect.objectContaining({ code }),
  );
});
