/** The memory that it takes to refuse a body of the largest size that is wrong throughout, wherever one can be sent. */
import assert from "node:assert/strict";
import { MAX_FORM_BYTES } from "../../src/base/command.ts";
import { JSON_LIMITS } from "../../src/base/json.ts";
import { LIMITS } from "../../src/protocol/scim/errors.ts";
import { Browser } from "../support/browser.ts";
import { bundle } from "../support/bundle.ts";
import { VARIABLES } from "../support/deployment.ts";
import { fieldsOf } from "../support/forms.ts";
import { listsIn } from "../support/lists.ts";
import { callApi, startGateway, TENANT } from "./gateway.ts";
import { table } from "./report.ts";

const { ADMIN_TOKEN, ADMIN_URL, BASE_URL } = VARIABLES;
const LARGE = ["putTenant", "previewTenant", "putIdp", "reconcileLicenses", "beginRestore", "addRestorePart"];

/** As many entries as the size allows, up to `most`, and then spaces. */
function filled(wrap, entry, bytes, most = Infinity) {
  const entries = [];
  for (let size = wrap("[]").length; entries.length < most; ) {
    const text = entry(entries.length);
    size += Buffer.byteLength(text) + 1;
    if (size > bytes) break;
    entries.push(text);
  }
  const text = wrap(`[${entries}]`);
  return text + " ".repeat(bytes - Buffer.byteLength(text));
}

/** The first has more values than are allowed. The others build as much as is. */
const ENTRIES = [
  [() => "{}", Infinity],
  [() => "{}", JSON_LIMITS.entries],
  [(n) => `"\\n${n.toString(36).padEnd(32, "-")}"`, JSON_LIMITS.entries],
  [(n) => `{"id":${n},"email":["user-${n}@example.com"]}`, 100_000],
  [(n) => `{"id":${n},"email":["user-${n}@${n ? "example" : "例"}.com"]}`, 100_000],
  [(n) => `{"field-${n}":[]}`, JSON_LIMITS.fields - 10],
];

/** Every operation that the OpenAPI description gives a body. Its longest list gets each kind of entry. */
async function* apiCalls({ send }) {
  const { paths } = await callApi(send, "GET", "openapi.json");
  for (const [path, methods] of Object.entries(paths).filter(([one]) => one.includes("/enterprises/"))) {
    for (const [method, { operationId, requestBody }] of Object.entries(methods)) {
      if (!requestBody) continue;
      const lists = [...listsIn(requestBody.content["application/json"].schema)];
      const wrap = lists.sort((a, b) => b.most - a.most)[0]?.wrap ?? ((list) => `{"wrong":${list}}`);
      const url = BASE_URL + path.replace("{slug}", "acme").replace(/{\w+}/g, "none");
      const init = { method: method.toUpperCase(), headers: { Authorization: `Bearer ${ADMIN_TOKEN}` } };
      const entries = lists.length > 0 ? ENTRIES : ENTRIES.slice(2, 3);
      const id = operationId.split(".")[1];
      const bytes = (LARGE.includes(id) ? 10 : 1) * 1024 * 1024;
      for (const [entry, most] of entries) yield [`API: ${id}`, url, init, filled(wrap, entry, bytes, most)];
    }
  }
}

async function* scimCalls({ api, tenant }) {
  const { token } = await api("POST", "/tokens", { kind: "scim", name: "Benchmark" });
  const init = { method: "POST", headers: { Authorization: `Bearer ${token}` } };
  for (const [path, name] of [
    ["Groups", "members"],
    ["Groups/.search", "attributes"],
  ]) {
    for (const [entry, most] of ENTRIES) {
      const body = filled((list) => `{"displayName":"Wrong","${name}":${list}}`, entry, LIMITS.groupBody, most);
      yield [`SCIM: POST ${path}`, `${tenant.serviceProvider.scimUrl}/${path}`, init, body];
    }
  }
}

/** Every form of the console and the portal is read by one function, and then a field's lines are validated as a list. */
async function* formCalls({ send }) {
  const browser = new Browser(send);
  await browser.submit(`${ADMIN_URL}/login`, { token: ADMIN_TOKEN });
  const headers = {
    Cookie: browser.cookieHeader(ADMIN_URL),
    Origin: ADMIN_URL,
    "Content-Type": "application/x-www-form-urlencoded",
  };
  const { read } = fieldsOf(await browser.open(`${ADMIN_URL}/${TENANT}/new-app`));
  const lines = `read=${encodeURIComponent(read)}&url=https://wrong.example.com&place=url&origin=https://origin.example.com&allow.emails=`;
  // Text is refused whole above a limit, so the last two stay just under it.
  const padded = (text, length = 540_000) =>
    `${lines.padEnd(length, text)}&idp.metadataXml=`.padEnd(MAX_FORM_BYTES, "x");
  for (const body of [
    "a&".repeat(MAX_FORM_BYTES / 2),
    lines.padEnd(MAX_FORM_BYTES, "a\n"),
    padded("a\n"),
    padded('"', 90_000),
  ]) {
    yield ["A form", `${ADMIN_URL}/${TENANT}/new-app`, { method: "POST", headers }, body];
  }
}

export async function measureWrongBodies() {
  const first = await startGateway(bundle(), { scim: {} });
  let gateway = first;
  const peaks = new Map();
  for (const calls of [apiCalls, scimCalls, formCalls]) {
    for await (const [name, url, init, body] of calls({ ...gateway, tenant: first.tenant })) {
      // A new process has no freed memory to use again. A small request first loads the code.
      gateway = await gateway.restart();
      await gateway.send(url, { ...init, body: "[]" });
      const peak = await gateway.workerd.peakGrowthOf(async () => {
        const response = await gateway.send(url, { ...init, body });
        const text = await response.text();
        const wasRead = response.status === 400 || text.includes("The settings are over");
        assert.ok(wasRead, `${name} gave ${response.status} ${text.slice(0, 200)}`);
      });
      peaks.set(name, Math.max(peaks.get(name) ?? 0, peak));
    }
  }
  await gateway.workerd.kill();
  table("Refusing the largest wrong bodies", ["", "Peak growth of the process, MiB"], [...peaks]);
}
