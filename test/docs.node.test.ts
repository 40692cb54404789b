/** Keeps the manual in step with the code. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { afterAll, expect, test } from "vitest";
import { listen } from "../src/demo/server.ts";
import { CODES } from "../src/platform/codes.ts";
import { settingsSchema } from "../src/policy/schema.ts";
import { PREFIXES, SECRET_PATTERN, withCheck } from "../src/state/credentials/secrets.ts";
import { Browser } from "./support/browser.ts";
import { createIdp } from "./support/idp.ts";
import { send, startServer } from "./support/server.ts";

const ROOT = resolve(import.meta.dirname, "..");
const read = (path) => readFileSync(resolve(ROOT, path), "utf8");
const PAGES = readdirSync(join(ROOT, "docs"))
  .filter((name) => name.endsWith(".md"))
  .map((name) => `docs/${name}`);
const [server, idp] = await Promise.all([startServer(), createIdp()]);
afterAll(() => server.stop());

test("every error code is listed once, with its status, a cause and a fix", () => {
  const rows = [...read("docs/errors.md").matchAll(/^\| `(\w+)` \| (\d+) \| [^|]+ \| [^|]+ \|$/gm)];
  const known = Object.entries(CODES).map(([code, { status }]) => `${code} ${status}`);
  expect(rows.map(([, code, status]) => `${code} ${status}`).sort()).toEqual(known.sort());
});

test("every setting is described", () => {
  const names = [settingsSchema, settingsSchema.shape.idp.unwrap()].flatMap(({ shape }) => Object.keys(shape));
  expect(names.filter((name) => !read("docs/settings.md").includes(`\`${name}\``))).toEqual([]);
});

test("the pattern for secret scanners is the code's own, and finds every kind of secret", async () => {
  const [, pattern] = /secret scanner can look for `([^`]+)`/.exec(read("docs/token-reference.md"));
  for (const prefix of PREFIXES) {
    expect(withCheck({ instance: "any" }, prefix + "0".repeat(40))).toMatch(new RegExp(`^${pattern}$`));
    expect(read("docs/token-reference.md")).toContain(`\`${prefix}\``);
  }
  expect(pattern).toBe(SECRET_PATTERN);
});

test("every operation of the API is described", async () => {
  const { paths } = await server.api("GET", "openapi.json");
  const operations = Object.entries(paths).flatMap(([path, methods]) => {
    const written = path
      .replace("/api/v1/", "")
      .replace(/\w+\/{slug}/, "TENANT")
      .replace(/{(\w+)}/g, (_, name) => name.toUpperCase());
    return Object.keys(methods).map((method) => `\`${method.toUpperCase()} ${written}\``);
  });
  expect(operations.filter((operation) => !read("docs/api.md").includes(operation))).toEqual([]);
});

test("no command that we show would fetch a package named samlgate", () => {
  const sources = readdirSync(join(ROOT, "src"), { recursive: true }).filter((name) => /\.tsx?$/.test(name));
  const files = [
    "README.md",
    "CHANGELOG.md",
    "examples/hono/README.md",
    ...PAGES,
    ...sources.map((name) => `src/${name}`),
  ];
  const fetches = /(npx|npm (exec|install|i))\s+(?!--no-install)(-\S+\s+)*samlgate\b/;
  expect(files.filter((file) => fetches.test(read(file)))).toEqual([]);
});

test("the README lists every page, and every link leads somewhere", () => {
  expect(PAGES.filter((page) => !read("README.md").includes(`](${page}) |`))).toEqual([]);
  const anchorsOf = (text) =>
    [...text.matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = ["README.md", "CHANGELOG.md", ...PAGES].flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]+))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? resolve(ROOT, dirname(page), file) : resolve(ROOT, page);
      return existsSync(target) && (!anchor || anchorsOf(read(target)).includes(anchor)) ? [] : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

test("the reading order names files that exist", () => {
  const section = read("docs/security.md").split("## Reading the code")[1];
  const filesOf = (row) => {
    let folder = "";
    return [...row.matchAll(/`([^`]+)`/g)].map(([, name]) => {
      if (name.includes("/")) folder = dirname(name);
      return join("src", name.includes("/") ? "" : folder, name);
    });
  };
  const named = section.match(/^\|.*/gm).flatMap(filesOf);
  expect(named.filter((file) => !existsSync(join(ROOT, file)))).toEqual([]);
});

test("the example of verifying the token takes its own app's, and nothing else", async () => {
  const [issuer, wiki, other] = [`${server.base}/orgs/acme`, server.at("wiki"), server.at("other")];
  const source = /```js\n(.*?)```/s
    .exec(read("docs/origins.md"))[1]
    .replace("https://sso.example.com/orgs/acme", issuer)
    .replace("https://wiki.acme.com", wiki)
    .replace('"jose"', JSON.stringify(import.meta.resolve("jose")));
  const { authenticate } = await import(`data:text/javascript,${encodeURIComponent(source)}`);
  const origin = await listen(async ({ headers }) => ({
    body: (await authenticate({ headers: new Headers(headers) })).sub,
  }));
  await server.api("PUT", "orgs/acme", {
    idp: idp.settings,
    apps: [wiki, other].map((url) => ({ url, origin: origin.url })),
  });

  const browser = new Browser(send);
  expect((await browser.signIn(wiki, idp)).text).toBe("mona");
  expect((await browser.open(other)).text).toContain('unexpected "aud"');
  expect((await send(origin.url, { headers: { "X-Forwarded-User": "mona" } })).status).toBe(400);
  origin.server.close();
});
