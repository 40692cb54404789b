import { afterAll, expect, test } from "vitest";
import { Browser } from "../support/browser.ts";
import { runCommand } from "../support/command.ts";
import { createIdp } from "../support/idp.ts";
import { send, startServer } from "../support/server.ts";

const [server, idp] = await Promise.all([startServer(), createIdp()]);
afterAll(() => server.stop());
const run = (...args) => runCommand(server.base, args);

test("access-check finds a member by any name, and exits by the answer", async () => {
  const wiki = server.at("wiki");
  const pathRules = [{ paths: ["/admin"], methods: ["POST"], allow: { groups: ["admins"] } }];
  await server.api("PUT", "orgs/acme", {
    idp: idp.settings,
    apps: [{ url: wiki, origin: "https://a.example", pathRules }],
  });
  await new Browser(send).signIn(`${server.base}/orgs/acme`, idp, { attributes: { email: "mona@example.com" } });
  const check = (member, ...more) => run("access-check", "orgs/acme", member, `${wiki}/admin`, ...more);
  const [allowed, refused, unknown] = await Promise.all([
    check("mona", "--json"),
    check("mona@example.com", "--method", "post"),
    check("hubot"),
  ]);
  expect([allowed.status, JSON.parse(allowed.stdout).allowed]).toEqual([0, true]);
  expect(refused).toMatchObject({ status: 1, stdout: expect.stringMatching(/^fail .*pathRules\[0\].*\n.*"admins"/m) });
  expect(unknown).toMatchObject({ status: 1, stderr: expect.stringContaining("names nobody") });
});

test("origin-secret takes only a name and a header that will work, and never makes the same secret twice", async () => {
  const make = (...args) => run("origin-secret", ...args, "--no-upload", "--json");
  const [first, second, ...misused] = await Promise.all([
    make("ORIGIN_A", "--header", "X-Key-2"),
    make("ORIGIN_A"),
    make("MASTER_KEY"),
    make("ORIGIN_A", "--header", "X_Key"),
    make("ORIGIN_A", "--header", "Host"),
  ]);
  const { value, nginx } = JSON.parse(first.stdout);
  expect(nginx).toEqual([`if ($http_x_key_2 != "${value}") { return 403; }`]);
  expect([value.length, second.stdout.includes(value), ...misused.map(({ status }) => status)]).toEqual([
    64,
    false,
    2,
    2,
    2,
  ]);
});
