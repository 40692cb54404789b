import { brotliCompressSync, deflateSync, gzipSync, zstdCompressSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { searchOnItsWay } from "../../src/edge/gate/body-search.ts";
import { METHODS } from "../../src/policy/schema.ts";
import {
  api,
  BASE_URL,
  createTenant,
  idp,
  newBrowser,
  ORIGIN,
  referenceOn,
  send,
  sendWith,
  unique,
} from "../support/gateway.ts";
import { serviceToken } from "../support/tenants.ts";
import { bearer, makePersonalToken } from "../support/tokens.ts";

const ADMINS = { paths: ["/admin"], allow: { groups: ["admins"] } };
const EDITORS = { paths: ["/"], methods: ["POST", "PUT", "DELETE"], allow: { groups: ["editors"] } };
const inGroups = (...groups) => ({ nameId: groups.join("-"), attributes: { groups } });

async function site(settings) {
  const tenant = await createTenant({ subdomain: true, ...settings });
  return { tenant, at: new URL(tenant.url).origin, staff: await tenant.signedIn(inGroups("staff")) };
}

const statuses = async (browser, at, paths, init) =>
  Object.fromEntries(await Promise.all(paths.map(async (path) => [path, await browser.status(at + path, init)])));
const all = (paths, status) => Object.fromEntries(paths.map((path) => [path, status]));

test("a rule matches every spelling of its paths, and no other page", async () => {
  const paths = ["/admin", "/api/v1/Keys", "/café", "/report.html", "/docs/index.html", "/things:purge"];
  const { tenant, at, staff } = await site({ pathRules: [{ ...ADMINS, paths }] });
  const guarded = [
    ...["/admin", "/admin/", "/admin/x?y", "/ADMIN", "/%61dmin", "/%2561dmin", "/%u0061dmin", "/admin%2Fx", "//admin"],
    ...["/%2Fadmin", "/%5Cadmin", "/admin%5Cx", "/admin;a=b/x", "/;a/admin", "/.;/admin", "/.%2Fadmin", "/admin."],
    ...["/admin%20", "/%20admin", "/admin.%20./x", "/admin.json", "/admin::$DATA", "/admin%00", "/admin%3Fx"],
    ...["/ad%09min", "/ａｄｍｉｎ", "/admın", "//host/admin", "/;a%2Fb/admin", "/x/..%2Fadmin", "/x/..;/y", "/%C0%AE"],
    ...["/x/%E2%80%A5/y", "/x/.%09./y", "/%25252525252561", "/api//v1;x/keys.xml", "/api;a%2Fb/v1/keys", "/CAFÉ"],
    ...["/cafe%CC%81", "/report", "/report.html/x", "/docs/", "/things%3Apurge", `/${"/a".repeat(65)}`],
  ];
  const open = [
    ...["/", "/administrator", "/admin-guide", "/admin%20guide", "/x/admin", "/x;y/admin", "/x?/admin", "/api/v1"],
    ...["/api/v1/keyset", "/api/v2/keys", "/reports", "/docs/page", "/things", "/a%2Fb"],
    ...[`/${"/a".repeat(64)}`, "/a".repeat(200)],
  ];
  expect(await statuses(staff, at, [...guarded, ...open])).toEqual({ ...all(guarded, 403), ...all(open, 200) });
  expect(await statuses(await tenant.signedIn(inGroups("admins")), at, guarded)).toEqual(all(guarded, 200));
});

test.each(["/admin", "/orgs/SLUG/admin"])("under BASE_URL a rule may be written as %s", async (path) => {
  const slug = unique();
  const pathRules = [{ ...ADMINS, paths: [path.replace("SLUG", slug)] }];
  const staff = await (await createTenant({ pathRules }, "orgs", slug)).signedIn();
  const guarded = [`/${slug}/admin`, `/${slug.toUpperCase()}/Admin`, `/${slug}//admin.json`];
  const found = await statuses(staff, `${BASE_URL}/orgs`, [...guarded, `/${slug}/x`]);
  expect(found).toEqual({ ...all(guarded, 403), [`/${slug}/x`]: 200 });
});

test("allow and every matching rule must pass, in any order", async () => {
  for (const pathRules of [
    [ADMINS, EDITORS],
    [EDITORS, ADMINS],
  ]) {
    const tenant = await createTenant({ pathRules });
    const people = [
      ["staff", "admins"],
      ["staff", "editors"],
      ["admins", "editors"],
      ["staff", "admins", "editors"],
    ];
    const browsers = await Promise.all(people.map((groups) => tenant.signedIn(inGroups(...groups))));
    await tenant.save({ allow: { groups: ["staff"] } });
    const found = await Promise.all(browsers.map((one) => one.status(`${tenant.url}/admin`, { method: "POST" })));
    expect(found).toEqual([403, 403, 403, 200]);
  }
});

test("a rule matches what PHP, IIS, Apache and Rails take for its paths, and no other page", async () => {
  const paths = ["/admin", "/app/staff", "/index.php/billing", "/export.csv", "/hr/default.aspx", "/tools/index.php"];
  const { at, staff } = await site({ pathRules: [{ ...ADMINS, paths: [...paths, "/payroll-reports", "/my files"] }] });
  const guarded = [
    ...["/index.php/admin/users", "/INDEX.PHP/admin", "/app_dev.php/admin", "/x/y.php/admin", "/index.phpadmin"],
    ...["/index.php%2Fadmin", "/index/admin", "/index.php5/admin", "/a.cgi/admin", "/Default.aspx/admin"],
    ...["/app/index.php/staff", "/index.php/app/staff", "/index.php/index.php/admin", "/index.php?/admin", "/?/admin"],
    ...["/(S(abc))/admin", "/(A(x)F(y))/admin", "/app/(s(1))/staff", "/%28S%28abc%29%29/admin", "/ad/(S(x))min"],
    ...["/billing", "/index.php/billing/7", "/export", "/export.json", "/export/", "/hr", "/hr/", "/tools/anything"],
    ...["/PAYROL~1", "/payrol~2/2026", "/PA3F1C~1", "/MYFILE~1/a", "/index.php/PAYROL~1"],
  ];
  const open = [
    ...["/", "/index.php", "/index.php/open", "/index.php/wiki/admin", "/app/index.php", "/(S(abc))/open"],
    ...["/(group)/admin", "/exports", "/export/help", "/hr/page", "/PAYMEN~1", "/compare/HEAD~1", "/page?/admin"],
  ];
  expect(await statuses(staff, at, [...guarded, ...open])).toEqual({ ...all(guarded, 403), ...all(open, 200) });
});

test("a path that ASP.NET would join to a public one's name is not public", async () => {
  const { at } = await site({ publicPaths: ["/health"] });
  const found = await statuses(newBrowser(), at, ["/health/live", "/health/(S(x))records"]);
  expect(Object.values(found)).toEqual([200, 401]);
});

test("a request is public only if all that it acts on is", async () => {
  const { at } = await site({ publicPaths: ["/open", "/$"] });
  const ask = (method, path, headers) => newBrowser().status(at + path, { method, headers });
  const copy = (Destination) => ask("COPY", "/open/a", { Destination });
  const refused = [copy(`${at}/private`), copy("/open/../private"), ask("DELETE", "/"), ask("GET", "/?/private")];
  expect(await Promise.all(refused)).toEqual([401, 401, 401, 401]);
  expect(await Promise.all([copy(`${at}/open/b`), ask("DELETE", "/open"), ask("GET", "/?a=/b")])).toEqual([
    200, 200, 200,
  ]);
});

describe("a POST", () => {
  const FORM = "application/x-www-form-urlencoded";
  const part = (name) => `--b\r\nContent-Disposition: form-data; name=${name}\r\n\r\nGET\r\n--b--\r\n`;

  async function poster(methods) {
    const { tenant, at, staff } = await site({
      origin: { service: "ECHO" },
      pathRules: [{ ...EDITORS, paths: ["/w"], methods }],
    });
    const received = [];
    const fetch = async (request) => void received.push(await request.text()) ?? new Response();
    const editor = await tenant.signedIn(inGroups("editors"));
    staff.send = editor.send = sendWith({ ECHO: { fetch } });
    const post = (type, text, browser = staff) =>
      browser.status(`${at}/w`, {
        method: "POST",
        headers: type ? { "Content-Type": type } : {},
        body: new TextEncoder().encode(text),
      });
    return { tenant, at, staff, editor, post, received };
  }

  test.each(["PUT", "PATCH", "DELETE"])("of a form counts as %s, and the refusal says so", async (method) => {
    const { tenant, at, staff, post, received } = await poster([method]);
    for (const type of [FORM, `${FORM.toUpperCase()};x`, "multipart/form-data; boundary=b", "multipart/related", ""]) {
      expect([type, await post(type, "a=1")]).toEqual([type, 403]);
    }
    expect(received).toEqual([]);
    const page = await staff.submit(`${at}/w`, { _method: "delete" });
    const [{ message }] = await tenant.events(`reference=${referenceOn(page)}`);
    for (const text of [page.text, message]) expect(text).toMatch(/pathRules\[0\].*could take this POST for one of/);
  });

  test("of JSON counts as another method only if it may name one, and arrives whole", async () => {
    const { editor, post, received } = await poster(["DELETE"]);
    const long = JSON.stringify({ text: "x".repeat(2 ** 20) });
    const naming = [
      '{"_method":"DELETE"}',
      '{"\\u005fmetho\\u0064" : "DELETE"}',
      long.replace(/}$/, ',"_method":"DELETE"}'),
    ];
    for (const body of naming) expect(await post("application/json", body)).toBe(403);
    const plain = '{"payment_method":"card","method":"tools/call"}';
    const statuses = [
      await post("application/json", plain),
      await post("application/json", long),
      await post("application/json", naming[2], editor),
    ];
    expect([...statuses, await post("application/octet-stream", "_method=DELETE")]).toEqual([200, 200, 200, 200]);
    expect(received.map(({ length }) => length)).toEqual([plain.length, long.length, naming[2].length, 14]);
  });

  test("of JSON names no method by the text in its strings", async () => {
    const { post } = await poster(["DELETE"]);
    const texts = [
      'fetch(url, { method: "POST" })',
      "steps:\n  method: get",
      '<input name="_method">',
      '{"_method":"PUT"}',
    ];
    for (const text of texts) {
      expect([text, await post("application/json; charset=utf-8", JSON.stringify({ text }))]).toEqual([text, 200]);
    }
    expect(await post("application/vnd.api+json", '{"text":"\\\\","_method"\n:"DELETE"}')).toBe(403);
    expect(await post("text/plain; application/json", "_method=DELETE")).toBe(403);
  });

  test("counts as GET when its form may name a method", async () => {
    const { post, received } = await poster(["GET"]);
    for (const body of ["_method=GET", "a=1&%5Fmethod=GET", "+.method%00x=GET", "_method[]=GET"]) {
      expect([body, await post(FORM, body)]).toEqual([body, 403]);
    }
    for (const name of ['"_method"', "_method", '"_\\method"']) {
      expect([name, await post("multipart/form-data; boundary=b", part(name))]).toEqual([name, 403]);
    }
    expect([await post(FORM, "payment_method=card"), received]).toEqual([200, ["payment_method=card"]]);
  });
});

test("a method that is not known to only read counts as every write, and one that reads as GET", async () => {
  const { at, staff } = await site({
    origin: { service: "ECHO" },
    pathRules: [
      { ...EDITORS, paths: ["/w"], methods: ["PUT"] },
      { ...EDITORS, paths: ["/r"], methods: ["GET"] },
    ],
  });
  // The origin that echoes runs in Node, which takes no TRACE.
  staff.send = sendWith({ ECHO: { fetch: async () => new Response() } });
  const refused = async (path) => {
    const found = await Promise.all(METHODS.map((method) => staff.status(at + path, { method })));
    return METHODS.filter((_, index) => found[index] === 403);
  };
  const reads = ["GET", "HEAD", "OPTIONS", "TRACE", "PROPFIND", "SEARCH", "REPORT", "QUERY"];
  const passing = [...reads, "POST", "PATCH", "DELETE"];
  expect(await refused("/w")).toEqual(METHODS.filter((method) => !passing.includes(method)));
  expect((await refused("/r")).sort()).toEqual([...reads, "COPY", "MOVE"].sort());
});

test("deleting or deeply listing a folder meets the rules for all that is in it", async () => {
  const { at, staff } = await site({ pathRules: [{ ...ADMINS, paths: ["/docs/secret"] }] });
  const ask = (method, path, headers) => staff.status(at + path, { method, headers });
  const refused = [
    ...[ask("DELETE", "/docs"), ask("DELETE", "/"), ask("POST", "/docs?_method=DELETE"), ask("PROPFIND", "/docs")],
    ...[ask("PROPFIND", "/docs", { Depth: "infinity" }), ask("LOCK", "/docs/")],
  ];
  expect(await Promise.all(refused)).toEqual(refused.map(() => 403));
  const passed = [ask("DELETE", "/docs/mine"), ask("PROPFIND", "/docs", { Depth: "1" }), ask("PUT", "/docs")];
  expect([...(await Promise.all(passed)), (await staff.submit(`${at}/docs`)).status]).toEqual([200, 200, 200, 200]);
  expect((await staff.open(`${at}/docs`, { method: "DELETE" })).text).toContain("would reach that rule");
});

test("a POST whose body may name DELETE meets those rules too, and an ordinary one does not", async () => {
  const { at, staff } = await site({
    origin: { service: "ECHO" },
    pathRules: [{ ...ADMINS, paths: ["/docs/secret"] }],
  });
  staff.send = sendWith({ ECHO: { fetch: async (request) => new Response(await request.text()) } });
  const [form, multipart] = ["application/x-www-form-urlencoded", "multipart/form-data; boundary=b"];
  const part = (value) => `--b\r\nContent-Disposition: form-data; name="_method"\r\nX: y\r\n\r\n${value}\r\n--b--`;
  const long = `a=${"x".repeat(2 ** 20)}`;
  for (const [path, type, body, status] of [
    ["/docs", form, "a=1&_method=delete", 403],
    ["/", form, "%5Fmethod=%44ELETE&a=1", 403],
    ["/docs", multipart, part("delete"), 403],
    ["/docs", "application/json", '{"_method": "DELETE"}', 403],
    ...["/docs", "/", "/index.php"].map((above) => [above, form, `${long}&_method=delete`, 403]),
    ["/docs", form, `_method=delete&${long}`, 403],
    ["/docs", form, `_method=patch&${long}`, 200],
    ["/docs", "application/json; charset=utf-7", '{"+AF8-method": "DELETE"}', 403],
    ["/docs", form, "_method=patch&delete_avatar=0&text=please+delete+it", 200],
    ["/docs", form, "action=delete", 200],
    ["/docs", form, `_method=put&text=${"\n".repeat(1_000_000)}`, 200],
    ["/docs", multipart, part("put"), 200],
    ["/docs/mine", form, "_method=delete", 200],
    ...["/", "/index.php", "/docs", "/upload"].map((upload) => [upload, form, long, 200]),
  ]) {
    const page = await staff.open(at + path, { method: "POST", headers: { "Content-Type": type }, body });
    expect([path, body.slice(-40), page.status, page.text === body]).toEqual([
      path,
      body.slice(-40),
      status,
      status === 200,
    ]);
  }
});

describe("a body above a guarded path", () => {
  const FORM = { "Content-Type": "application/x-www-form-urlencoded" };
  const JSON_BODY = { "Content-Type": "application/json" };
  const filler = `a=${"x".repeat(2 ** 20)}&`;

  async function uploader(settings) {
    const pathRules = [{ ...ADMINS, paths: ["/docs/secret"] }];
    const { tenant, at, staff } = await site({ origin: { service: "ECHO" }, pathRules, ...settings });
    const origin = { text: "" };
    const through = sendWith({
      ECHO: {
        async fetch({ body }) {
          origin.text = "";
          for await (const piece of body) origin.text += new TextDecoder().decode(piece);
          return new Response();
        },
      },
    });
    staff.send = through;
    const post = (body, headers = FORM, browser = staff) =>
      browser.open(`${at}/docs`, { method: "POST", headers, body });
    return { tenant, origin, post, through };
  }
  const inPieces = (...pieces) => ReadableStream.from(pieces.map((piece) => new TextEncoder().encode(piece)));
  const inBytes = (bytes) => ReadableStream.from([...bytes].map((byte) => Uint8Array.of(byte)));
  async function namedBy(headers, ...pieces) {
    let named = "none";
    const request = new Request(ORIGIN, { method: "POST", headers, body: inPieces(...pieces) });
    const { body } = searchOnItsWay(request, async (method) => {
      named = method;
      return true;
    });
    expect(await new Response(body).bytes()).toEqual(new TextEncoder().encode(pieces.join("")));
    return named;
  }

  test.each([
    ["%5Fmetho%64=%44ELETE", FORM],
    [`"\\u005fmethod"${" ".repeat(40)}:"\\u0044ELETE"`, { "Content-Type": "application/json" }],
    [
      `Content-Disposition: form-data; name="_\\method"\r\n\r\n${" ".repeat(20)}d\0e\0lete`,
      { "Content-Type": "multipart/form-data; boundary=b" },
    ],
  ])("breaks off before %j, wherever that is cut in two", async (field, headers) => {
    const mayName = async (method) => method !== "delete";
    for (let cut = 1; cut < field.length; cut++) {
      const body = inPieces(field.slice(0, cut), field.slice(cut));
      const searched = searchOnItsWay(new Request(ORIGIN, { method: "POST", headers, body }), mayName);
      await expect(new Response(searched.body).text(), `cut at ${cut}`).rejects.toThrow();
    }
  });

  const MULTIPART = { "Content-Type": "multipart/form-data; boundary=edge" };
  const part = (name, content) => `--edge\r\nContent-Disposition: form-data; name=${name}\r\n\r\n${content}\r\n`;
  const source = part('"file"; filename="app.js"', 'fetch(url, { method: "DELETE" });');
  const deleting = part('"_method"', "delete");

  test.each([
    ["none", "a file with those words", `${source}${source}--edge--`],
    ["other", "another method beside that file", source + part('"_method"', "patch") + source],
    ["delete", "the field after that file", source + deleting],
    ["delete", "the field after an empty part", part("a", "").slice(0, -2) + deleting],
    ["delete", "the field in a file's name", part('a; filename="; name=_method;"', "delete")],
    ["delete", "a head that begins with an empty line", `${source}--edge\r\n${deleting.slice(6)}`],
    ["delete", "a boundary within a head", part("a --edge", deleting.slice(8))],
    ["delete", "lines that end in LF", source + deleting.replaceAll("\r", "")],
    ["delete", "a form within the form", part("a\r\nContent-Type: multipart/mixed", deleting.replace("edge", "in"))],
    ["delete", "a name over two lines, which PHP joins", part('"_me\r\nthod"', "delete")],
    ["delete", "a Content-ID, which Rack takes for a name", "--edge\r\nContent-ID: _method\r\n\r\ndelete\r\n--edge--"],
    ["none", "a file that holds such a form", part("a", deleting.replace("edge", "in")), "; charset=utf-8"],
    ["none", "a page, where parsers may disagree", part("a", '<input name="_method">\ndelete'), "; odd=1"],
    ["delete", "two boundaries", part("a", deleting.replace("edge", "in")), "; boundary=in"],
  ])("a multipart form names %s by %s, wherever it is cut in two", async (expected, _name, form, more = "") => {
    const headers = { "Content-Type": MULTIPART["Content-Type"] + more };
    for (let cut = 1; cut < form.length; cut++)
      expect(await namedBy(headers, form.slice(0, cut), form.slice(cut)), `cut at ${cut}`).toBe(expected);
  });

  const code =
    'fetch(url, {\n  method: "delete",\n}); a.method = "DELETE"; // GET /a?b=1&_method=delete\n{"_method":"delete"}';
  test.each([
    ["none", "a field with a longer name", FORM, "payment_method=card&_methodology=delete&action=delete"],
    ["none", "code in a form's field", FORM, String(new URLSearchParams({ code }))],
    ["other", "a form with a Delete button", FORM, "_method=patch&commit=Delete"],
    ["delete", "a name that PHP ends at a NUL", FORM, "a=1;[_method%00and-so-on-for-a-good-many-letters=delete"],
    ["delete", "a name in UTF-16", FORM, `%FE%FF${[..."_method"].map((letter) => `%00${letter}`).join("")}%00=x`],
    ["delete", "a field after a byte order mark", FORM, "\uFEFF_method=delete"],
    ["delete", "a multipart form with no boundary", { "Content-Type": "multipart/mixed" }, "_method=delete"],
    ["none", "a file's name", MULTIPART, part('a; filename="(1)_method.sql"', "DELETE FROM t")],
    ["none", "a file's name that begins so", MULTIPART, part('a; filename="_method.py"', "delete")],
    ["none", "part of a field's name", MULTIPART, part('"routes[0].method"', "DELETE")],
    ["delete", "an encoded name", MULTIPART, part("a; name*=utf-8''%5Fmethod", "delete")],
    ["delete", "a name in pieces", MULTIPART, part("a; name*0=_me; name*1=thod", "delete")],
    ["none", "inner JSON", JSON_BODY, '{"a":[{"b":"}\\"}","_method":"delete"}],"c":{"_method":"delete"}}'],
    ["none", "a list of JSON", JSON_BODY, '[{"_method":"delete"},{"_method":"delete"}]'],
    ["delete", "JSON after inner JSON", JSON_BODY, '{"a":[{"b":{"c":"{\\\\"}}],"d":"{\\"{","_method":"delete"}'],
    ["none", "code as plain text", { "Content-Type": "text/plain" }, code],
    ["delete", "a form as plain text", { "Content-Type": "text/plain" }, "a=1\r\n_method=delete\r\n"],
    ["delete", "JSON as plain text", { "Content-Type": "text/plain" }, ' {"a":1, "_method" : "delete"}'],
    ["none", "code in a JSON string", JSON_BODY, JSON.stringify([code, "_method"]).replaceAll('\\"', "\\u0022")],
    ["other", "JSON that says delete elsewhere", JSON_BODY, '{"_method":"put","action":"delete"}'],
    ["delete", "JSON in UTF-16", JSON_BODY, [...'{"\\u005fmethod":["delete"]}'].join("\0")],
  ])("names %s by %s, wherever it is cut in two", async (expected, _name, headers, text) => {
    for (let cut = 1; cut < text.length; cut++) {
      expect(await namedBy(headers, text.slice(0, cut), text.slice(cut)), `cut at ${cut}`).toBe(expected);
    }
  });

  test("can be a file of source code, short or long", async () => {
    const { post } = await uploader();
    for (const form of [source, part("a", filler) + source]) expect((await post(form, MULTIPART)).status).toBe(200);
  });

  test("that is long never brings the field to the origin, and its refusal is in the audit log", async () => {
    const { tenant, origin, post } = await uploader();
    const page = await post(inPieces(filler, "b=1&", "_method=del", "ete&c=1"));
    expect([page.status, origin.text.length > filler.length, origin.text.includes("delete")]).toEqual([
      403,
      true,
      false,
    ]);
    expect(await tenant.events(`reference=${referenceOn(page)}`)).toMatchObject([{ code: "forbidden" }]);
    expect(page.text).toContain("was broken off on its way");
  });

  test("on a public path is held to the rules below, without a sign-in for one that names no method", async () => {
    const { post, through } = await uploader({ publicPaths: ["/docs"] });
    const statusOf = async (body) => (await post(body, FORM, newBrowser(through))).status;
    expect([await statusOf(`${filler}b=1`), await statusOf(`${filler}_method=delete`)]).toEqual([200, 401]);
  });

  test.each([
    ["gzip", gzipSync],
    ["deflate", deflateSync],
    ["br", brotliCompressSync],
    ["zstd", zstdCompressSync],
  ])("is searched when it is compressed with %s, short or long", async (encoding, compress) => {
    const { post } = await uploader();
    const headers = { ...FORM, "Content-Encoding": encoding };
    const statuses = [];
    for (const text of ["a=1&", filler, `${"a=1&".repeat(50)}_method=delete`, `${filler}_method=delete`])
      statuses.push((await post(compress(text), headers)).status);
    expect([...statuses, (await post("_method=delete", headers)).status]).toEqual([200, 200, 403, 403, 403]);

    const twoStreams = [...compress("a=1&"), ...compress("_method=delete")];
    expect((await post(Uint8Array.from(twoStreams), headers)).status).toBe(403);
    const byteByByte = (bytes) => {
      const request = new Request(ORIGIN, { method: "POST", headers, body: inBytes(bytes) });
      return new Response(searchOnItsWay(request, async (method) => method !== "delete").body).bytes();
    };
    expect(await byteByByte(compress("a=1"))).toEqual(new Uint8Array(compress("a=1")));
    for (const bytes of [compress("a=1&_method=delete&b=2"), twoStreams])
      await expect(byteByByte(bytes)).rejects.toThrow();
  });

  test("counts as naming DELETE when it cannot be decompressed, or holds over 100 MiB, and the page says so", async () => {
    const { post } = await uploader();
    const tenMiB = gzipSync("x".repeat(10 * 2 ** 20));
    const pages = [
      await post("a=1", { ...FORM, "Content-Encoding": "snappy" }),
      await post("a=1", { ...FORM, "Content-Encoding": "gzip" }),
      await post(new Blob(Array(11).fill(tenMiB)), { ...JSON_BODY, "Content-Encoding": "gzip" }),
    ];
    for (const page of pages) expect([page.status, page.text.includes("send it uncompressed")]).toEqual([403, true]);
    expect((await post("a=1", { ...FORM, "Content-Encoding": "identity" })).status).toBe(200);
  });
});

test("a request counts as every method that it names", async () => {
  const { at, staff } = await site({
    pathRules: [
      { ...EDITORS, paths: ["/w"], methods: ["delete"] },
      { ...EDITORS, paths: ["/r"], methods: ["GET"] },
    ],
  });
  const post = (path, headers) => staff.status(at + path, { method: "POST", headers });
  expect([await post("/w"), await post("/w?method=DELETE&x=_method"), await post("/r")]).toEqual([200, 200, 200]);
  const refused = [
    staff.status(`${at}/w`, { method: "DELETE" }),
    staff.status(`${at}/r`, { method: "HEAD" }),
    staff.status(`${at}/w`, { headers: { Upgrade: "websocket" } }),
    post("/r", { "X-HTTP-Method": "head" }),
    ...["X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override", "X_HTTP_METHOD_OVERRIDE"].map((name) =>
      post("/w", { [name]: "PUT, delete" }),
    ),
    ...["_method", "%5FMETHOD", ".method", "_method[]", "_method=PUT&_method", "a=1;_method"].map((name) =>
      post(`/w?${name}=Delete`),
    ),
  ];
  expect(await Promise.all(refused)).toEqual(refused.map(() => 403));
});

test("WebDAV cannot move or copy into, out of or around a guarded path", async () => {
  const { at, staff } = await site({ pathRules: [{ ...ADMINS, paths: ["/docs/secret"] }] });
  const copy = (from, Destination) => staff.status(at + from, { method: "COPY", headers: { Destination } });
  const into = [`${at}/docs/secret/a`, "https://other.example/DOCS/secret", "/docs", "/x/../docs/secret", "secret"];
  for (const to of into) expect([to, await copy("/a", to)]).toEqual([to, 403]);
  expect([await copy("/docs", "/mine"), await copy("/docs/a", `${at}/docs/b`)]).toEqual([403, 200]);
});

test("under BASE_URL, WebDAV's Destination cannot leave the tenant", async () => {
  const [tenant, other] = await Promise.all([createTenant(), createTenant()]);
  const browser = await tenant.signedIn();
  const move = (Destination) => browser.status(`${tenant.url}/a`, { method: "MOVE", headers: { Destination } });
  const targets = [`${tenant.url}/b`, `${other.url}/b`, `/${other.key}/b`, `${tenant.url}/../${other.slug}/b`];
  expect(await Promise.all(targets.map(move))).toEqual([200, 400, 400, 400]);
});

test("what a rule matches is never public, and a preflight shows none of it", async () => {
  const { url: at } = await createTenant({
    publicPaths: ["/"],
    pathRules: [{ paths: ["/inner"] }, EDITORS],
    forwardPreflights: true,
  });
  const stranger = newBrowser();
  expect(await statuses(stranger, at, ["/", "/INNER"])).toEqual({ "/": 200, "/INNER": 401 });
  expect(await stranger.status(at, { method: "POST" })).toBe(401);
  const preflight = { method: "OPTIONS", headers: { Origin: at, "Access-Control-Request-Method": "PUT" } };
  const answer = await send(`${at}/inner`, preflight);
  expect([answer.status, await answer.text()]).toEqual([200, ""]);
  expect(await stranger.status(`${at}/inner?_method=GET`, preflight)).toBe(401);
});

test("a personal token is held to a rule's allow, and a service token to serviceTokens", async () => {
  const pathRules = [ADMINS, { ...EDITORS, serviceTokens: true }, { paths: ["/people"] }];
  const { tenant, at } = await site({ tokens: {}, pathRules });
  const personal = await makePersonalToken(newBrowser(), tenant.url, idp, {}, inGroups("admins"));
  const service = await serviceToken(tenant);
  const tries = ({ token }) =>
    Promise.all(
      ["GET /", "GET /admin", "POST /", "POST /admin", "GET /people"].map((line) => {
        const [method, path] = line.split(" ");
        return newBrowser().status(at + path, { method, headers: bearer(token) });
      }),
    );
  expect(await tries(personal)).toEqual([200, 200, 403, 403, 200]);
  expect(await tries(service)).toEqual([200, 403, 200, 403, 403]);
  expect(await (await send(`${at}/people`, { headers: bearer(service.token) })).text()).toContain("pathRules[2]");
});

test("the page and the audit log name the rule that refused", async () => {
  const { tenant, at, staff } = await site({ pathRules: [EDITORS, ADMINS] });
  const pages = [await staff.open(`${at}/admin`), await staff.submit(`${at}/page`)];
  const events = await tenant.events("type=refusal");
  const eventOf = (page) => events.find(({ reference }) => reference === referenceOn(page));
  expect(pages[0].text).toContain("pathRules[1], for &quot;/admin&quot;");
  expect(pages[0].text).not.toContain("admins");
  expect(pages[1].text).toMatch(/pathRules\[0\], for POST, PUT, DELETE.*nothing was saved/);
  expect(eventOf(pages[0])).toMatchObject({
    code: "forbidden",
    message: /pathRules\[1\]/,
    expected: 'groups "admins"',
  });
  expect(pages.map((page) => /pathRules\[\d\]/.exec(eventOf(page).message)[0])).toEqual([
    "pathRules[1]",
    "pathRules[0]",
  ]);
});

describe("saving", () => {
  test.each([
    [{ paths: ["/admin/*"] }, "paths[0]", /no wildcard/],
    [{ paths: ["/a", "admin"] }, "paths[1]", /such as "\/health"/],
    [{ paths: ["/users/:id"] }, "paths[0]", /segments before/],
    [{ paths: ["/(a|b)"] }, "paths[0]", /pattern/],
    [{ paths: [] }, "paths", /whole app/],
    [{ paths: "/admin" }, "paths", /list of paths/],
    [{ methods: ["DELTE"] }, "methods[0]", /such as "POST"/],
    [{ methods: [] }, "methods", /Leave methods out/],
    [{ signInWithinSeconds: 59 }, "signInWithinSeconds", /at least 60/],
    [{ authnContext: { accept: ["mfa"] } }, "authnContext.accept[0]", /whole URI/],
    [{ groups: ["admins"] }, "groups", /not a known field/],
  ])("refuses %j with its place and the fix", async (change, field, message) => {
    const apps = [{ url: "https://wiki.example", origin: ORIGIN, pathRules: [ADMINS, { ...ADMINS, ...change }] }];
    const { status, body } = await api("PUT", `orgs/${unique()}`, { apps });
    expect([status, body.errors]).toEqual([
      400,
      [{ field: `apps[0].pathRules[1].${field}`, message: expect.stringMatching(message) }],
    ]);
  });

  test("takes 100 rules and no more", async () => {
    const save = async (count) =>
      (await api("PUT", `orgs/${unique()}`, { origin: ORIGIN, pathRules: Array(count).fill(ADMINS) })).status;
    expect([await save(100), await save(101)]).toEqual([201, 400]);
  });

  test("refuses a tenant's rules that would guard nothing", async () => {
    const { status, body } = await api("PUT", `orgs/${unique()}`, { pathRules: [ADMINS] });
    expect([status, body.errors]).toEqual([400, [{ field: "pathRules", message: expect.stringMatching(/no origin/) }]]);
  });
});

test("a rule matches a plus for a space, and letters whose case is irregular", async () => {
  const { at, staff } = await site({
    pathRules: [{ ...ADMINS, paths: ["/board papers", "/οδος", "/straße", "/c++"] }],
  });
  const guarded = ["/board+papers/a.pdf", "/board%2Bpapers", "/οδος.json", "/STRAẞE", "/c++/x", "/c%2B%2B"];
  expect(await statuses(staff, at, [...guarded, "/c"])).toEqual({ ...all(guarded, 403), "/c": 200 });
});

test("turning subdomain on leaves the same pages of the origin guarded", async () => {
  const tenant = await createTenant({ pathRules: [ADMINS] }, "enterprises");
  expect(await (await tenant.signedIn()).status(`${tenant.url}/admin`)).toBe(403);
  const { url } = (await tenant.save({ subdomain: true })).status;
  const guarded = [`/${tenant.key}/admin`, `//${tenant.key}/%61dmin/x`, "/admin"];
  const found = await statuses(await tenant.signedIn({}, url), new URL(url).origin, [...guarded, `/${tenant.key}/x`]);
  expect(found).toEqual({ ...all(guarded, 403), [`/${tenant.key}/x`]: 200 });
});
