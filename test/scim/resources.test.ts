import { expect, test } from "vitest";
import { project, readProjection } from "../../src/protocol/scim/query.ts";
import { readUser } from "../../src/protocol/scim/resources.ts";
import { ENTERPRISE_SCHEMA as EXT, USER } from "../../src/protocol/scim/schema.ts";

test("a posted user keeps its values as sent, without nulls, passwords, echoes or unknown attributes", () => {
  const posted = {
    ...JSON.parse('{"__proto__":{"title":"x"}}'),
    schemas: ["urn:example"],
    id: "mine",
    USERNAME: "Mona ",
    password: "secret",
    active: "TRUE",
    title: null,
    groups: [{ value: "g" }],
    roles: [],
    name: { GivenName: "Mona", other: 1 },
    [`${EXT}:department`]: "R&D",
  };
  expect(readUser(posted)).toStrictEqual({
    userName: "Mona ",
    active: true,
    name: { givenName: "Mona" },
    [EXT]: { department: "R&D" },
  });
});

test.each([
  [{ userName: " " }, "not be blank"],
  [{ userName: "a\nb" }, "control characters"],
  [{ userName: "a".repeat(513) }, "512 characters"],
  [{ title: "\ud800" }, "Unicode"],
  [{ title: ["a", "b"] }, "single value"],
  [{ name: "Mona" }, "an object"],
  [{ emails: Array(101).fill("a") }, "100 values"],
  [{ emails: Array(5).fill("a".repeat(8000)) }, "32768 characters"],
])("a user that breaks a rule is refused with that rule (%#)", (change, rule) => {
  expect(() => readUser({ userName: "mona", ...change })).toThrow(rule);
});

const always = { schemas: ["s"], id: "1" };
const rest = { userName: "m", emails: [{ value: "v", type: "t" }], [EXT]: { division: "d", manager: { value: "b" } } };

test.each([
  ["", "", rest],
  ["USERNAME, nothing", "", { userName: "m" }],
  ["nothing", "", {}],
  [`emails.value,${EXT}:manager.value`, "", { emails: [{ value: "v" }], [EXT]: { manager: { value: "b" } } }],
  ["", `id,emails.type,${EXT}`, { userName: "m", emails: [{ value: "v" }] }],
])("attributes=%s with excludedAttributes=%s returns just those, and the id", (only, except, expected) => {
  const shown = project(USER.attributes, { ...always, ...rest }, readProjection(USER, only, except));
  expect(shown).toEqual({ ...always, ...expected });
});
