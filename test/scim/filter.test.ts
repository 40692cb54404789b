import * as fc from "fast-check";
import { expect, test } from "vitest";
import { ScimError } from "../../src/protocol/scim/errors.ts";
import { parseFilter } from "../../src/protocol/scim/filter.ts";
import { elementsTested, indexTerms, matches } from "../../src/protocol/scim/query.ts";
import { ENTERPRISE_SCHEMA, GROUP, USER, USER_SCHEMA } from "../../src/protocol/scim/schema.ts";
import { testProperty } from "../support/property.ts";

const mona = {
  schemas: [USER_SCHEMA, ENTERPRISE_SCHEMA],
  id: "a1",
  externalId: "Ext-7",
  userName: "Mona@example.com",
  name: { familyName: 'O"Cat' },
  nickName: "",
  active: true,
  emails: [
    { type: "work", value: "mona@work.example", primary: true },
    { type: "home", value: "mona@home.example" },
  ],
  meta: { lastModified: "2026-05-13T04:42:34.000Z" },
  [ENTERPRISE_SCHEMA]: { employeeNumber: "42", manager: { value: "b2" } },
};

test.each([
  ['USERNAME Eq "mona@EXAMPLE.com"', true],
  ['externalId eq "ext-7"', false],
  ["externalId eq Ext-7", true],
  [`${USER_SCHEMA}:userName sw "m"`, true],
  ['name.familyName co "\\"c"', true],
  ['userName ew ".org"', false],
  ['userName gt "l" and userName le "n"', true],
  ["title pr or nickName pr", false],
  ["title eq null and userName ne null", true],
  ['title ne "x"', true],
  ['active eq "True" and active ne false', true],
  ['meta.lastModified ge "2026-05-13T06:42:34+02:00"', true],
  ['meta.lastModified lt "2026-05-13T06:42:34+02:00"', false],
  ['emails eq "MONA@home.example"', true],
  ['emails.type eq "work" and emails.value co "home"', true],
  ['emails[type eq "work" and value co "home"]', false],
  ['emails[type eq "work"].Value eq "mona@work.example"', true],
  ['emails[type eq "work"].value eq "mona@home.example"', false],
  ['emails[not(type eq "work")]', true],
  ["id pr or title pr and locale pr", true],
  ["(id pr or title pr) and locale pr", false],
  [`schemas eq "${ENTERPRISE_SCHEMA}"`, true],
  [`${ENTERPRISE_SCHEMA}:employeeNumber eq 42`, true],
  ['id eq "a1" and manager eq "b2"', true],
])("the filter %s gives %s", (text, expected) => {
  expect(matches(parseFilter(USER, text), mona)).toBe(expected);
});

test.each([
  ["", "ends too soon"],
  ['userName eq "mona', "not closed"],
  ['userName eq "a\\q"', "not valid JSON"],
  ['userName is "a"', "not an operator"],
  ['userName eq "a" title pr', "out of place"],
  ["(id pr", "ends too soon"],
  ["not id pr", "out of place"],
  ["userName eq )", "out of place"],
  ['password eq "x"', "no attribute"],
  ["__proto__.x pr", "no attribute"],
  ["constructor pr", "no attribute"],
  ["emails[emails[type pr]]", "no attribute"],
  ["active gt true", "type boolean"],
  ['active eq "maybe"', "type boolean"],
  ['name eq "x"', "type complex"],
  ['meta.created gt "soon"', "type dateTime"],
  ["title gt null", "null cannot"],
  [`${"(".repeat(17)}id pr${")".repeat(17)}`, "16 deep"],
  [`id eq "${"a".repeat(4096)}"`, "4096 characters"],
])("a filter that cannot be run is refused with the reason (%#)", (text, reason) => {
  expect(() => parseFilter(USER, text)).toThrow(
    expect.objectContaining({ code: "invalidFilter", message: expect.stringContaining(reason) }),
  );
});

const INDEXED = ["id", "userName", "emails.value"];

test.each([
  ['emails eq "A" and userName eq "B" and title pr', ["userName b"]],
  ['id eq "A" or emails[type eq "work"].value eq "B"', ["id A", "emails.value b"]],
  ['id eq "A" or title pr', undefined],
  ['not (id eq "A")', undefined],
])("the index terms of %s are %j", (text, expected) => {
  expect(indexTerms(parseFilter(USER, text), INDEXED)?.map(({ path, value }) => `${path} ${value}`)).toEqual(expected);
});

test.each([
  ['id eq "g" and members[value eq "u"]', ["u"]],
  ['not (members eq "u") or members.value eq "v"', ["u", "v"]],
  ['displayName eq "g"', []],
  ['members[not (value eq "u")]', null],
  ["members pr", null],
])("the members that %s depends on are %j", (text, expected) => {
  expect(elementsTested(parseFilter(GROUP, text), "members")).toEqual(expected);
});

// Each generated filter comes with a predicate that was built beside its text, without the parser.
const word = fc.string({ unit: fc.constantFrom("a", "B", "b", '"', "\\", " ", ")", "]", "é"), maxLength: 2 });
const OPERATORS = {
  eq: (a, b) => a === b,
  ne: (a, b) => a !== b,
  co: (a, b) => a.includes(b),
  sw: (a, b) => a.startsWith(b),
  ew: (a, b) => a.endsWith(b),
  gt: (a, b) => a > b,
  le: (a, b) => a <= b,
};
const comparison = (...names) =>
  fc
    .tuple(fc.constantFrom(...names), fc.constantFrom("eq", "eq", ...Object.keys(OPERATORS)), word)
    .map(([name, op, value]) => {
      const fold = (text) => (name === "id" ? text : text.toLowerCase());
      return {
        text: `${name} ${op} ${JSON.stringify(value)}`,
        holds: (it) => OPERATORS[op](fold(it[name]), fold(value)),
      };
    });
const join = (op, operand) =>
  fc.array(operand, { minLength: 1, maxLength: 3 }).map((parts) => ({
    text: parts.map(({ text }) => text).join(` ${op} `),
    holds: (it) => parts[op === "and" ? "every" : "some"](({ holds }) => holds(it)),
  }));
function expression(leaf, depth) {
  if (depth === 0) return leaf;
  const grouped = fc.tuple(fc.boolean(), expression(leaf, depth - 1)).map(([negated, { text, holds }]) => ({
    text: `${negated ? "not " : ""}(${text})`,
    holds: (it) => holds(it) !== negated,
  }));
  return join("or", join("and", fc.oneof(leaf, grouped)));
}
const inEmails = expression(comparison("type", "value"), 1).map(({ text, holds }) => ({
  text: `emails[${text}]`,
  holds: ({ emails }) => emails.some(holds),
}));
const filters = expression(fc.oneof(comparison("id", "userName", "title"), inEmails), 2).filter(
  ({ text }) => text.length <= 4096,
);
const emails = fc.array(fc.record({ type: word, value: word }), { maxLength: 3 });
const users = fc.record({ id: word, userName: word, title: word, emails });

testProperty(
  "a filter means what its grammar says, and its index terms miss no match",
  300,
  fc.property(filters, fc.array(users, { minLength: 5 }), ({ text, holds }, people) => {
    const filter = parseFilter(USER, text);
    const terms = indexTerms(filter, INDEXED);
    for (const user of people) {
      expect(matches(filter, user), text).toBe(holds(user));
      const keys = [
        `id ${user.id}`,
        `userName ${user.userName.toLowerCase()}`,
        ...user.emails.map(({ value }) => `emails.value ${value.toLowerCase()}`),
      ];
      if (terms && holds(user)) expect(terms.some(({ path, value }) => keys.includes(`${path} ${value}`))).toBe(true);
    }
  }),
);

testProperty(
  "a damaged filter either runs or is refused as invalidFilter",
  500,
  fc.property(filters, fc.nat(), fc.nat(8), fc.oneof(word, fc.string()), ({ text }, place, cut, inserted) => {
    const at = place % text.length;
    try {
      matches(parseFilter(USER, text.slice(0, at) + inserted + text.slice(at + cut)), mona);
    } catch (error) {
      expect(error).toBeInstanceOf(ScimError);
      expect(error.code).toBe("invalidFilter");
    }
  }),
);
