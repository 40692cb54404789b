import { globSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { afterAll, expect, onTestFinished, test, vi } from "vitest";
import { partsOf } from "../../src/cli/backup/file.ts";
import { withDigests } from "../support/backup.ts";
import { Browser } from "../support/browser.ts";
import { runCommand } from "../support/command.ts";
import { VARIABLES } from "../support/deployment.ts";
import { createIdp } from "../support/idp.ts";
import { startRelay } from "../support/relay.ts";
import { send, startServer } from "../support/server.ts";
import { scratchFolder } from "../support/tools.ts";

const { folder, save } = scratchFolder();
const [server, idp] = await Promise.all([startServer(), createIdp()]);
afterAll(() => server.stop());

const samlgate = (line, url = server.base) => runCommand(url, line.split(" "), { cwd: folder });
const textOf = (file) => readFileSync(join(folder, file), "utf8");
const membersOf = async (key) => (await server.api("GET", `${key}/members`)).items;

async function create(key, settings = { idp: idp.settings }) {
  await server.api("PUT", key, settings);
  if (settings.idp) await new Browser(send).arrive(`${server.base}/${key}`, idp, { nameId: "Monä 🐙" });
}

async function relay(around) {
  const { url, close } = await startRelay(send, around, server.base);
  onTestFinished(close);
  return url;
}

const refusal = (code, status) => Response.json({ code, detail: "Not now." }, { status });

test("a whole deployment is saved in private files, and restored although calls fail and a run is cut off", async () => {
  await create("enterprises/zeta");
  await create("orgs/alpha", { enterprise: "zeta" });
  const members = await membersOf("enterprises/zeta");
  // The answer to the first of each of these is lost, after the call has taken effect.
  const spoiled = [/backups$/, /backups\/\w+\/parts$/, /restores\/\w+\/parts$/];
  const flaky = await relay(async (call, pass) => {
    const response = await pass();
    const index = spoiled.findIndex((pattern) => pattern.test(call));
    if (index === -1) return response;
    spoiled.splice(index, 1);
    if (spoiled.length === 1) return refusal("unavailable", 503);
    throw new Error("cut");
  });

  expect(await samlgate("backup all", flaky)).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(
      /Saved enterprises\/zeta as of .*: 1 member, .*\nSaved orgs\/alpha.*\nSaved 2 tenants/,
    ),
    stderr: expect.stringMatching(/Backing up enterprises\/zeta…\n.*Trying again/),
  });
  const modes = ["all", "all/orgs", "all/orgs/alpha.jsonl"].map((path) => statSync(join(folder, path)).mode & 0o777);
  expect(modes).toEqual([0o700, 0o700, 0o600]);
  for (const key of ["orgs/alpha", "enterprises/zeta"]) await server.api("DELETE", `${key}?purge=true`);

  const fatal = await relay((call, pass) => {
    if (/alpha.restores.*parts/.test(call)) first.child.kill("SIGKILL");
    return pass();
  });
  const first = samlgate("restore all", fatal);
  expect((await first).status).toBe("SIGKILL");
  await expect(server.api("GET", "orgs/alpha")).rejects.toThrow("not_found");
  const { takenAt } = JSON.parse(textOf("all/enterprises/zeta.jsonl").split("\n")[0]);
  expect(await samlgate("restore all", flaky)).toMatchObject({
    status: 0,
    stdout: expect.stringContaining(`apply every removal since ${takenAt} again`),
    stderr: expect.stringContaining("enterprises/zeta was skipped"),
  });
  expect([await membersOf("orgs/alpha"), spoiled]).toEqual([members, []]);

  const again = await samlgate("restore all --json");
  expect([again.status, JSON.parse(again.stdout).failed.length]).toEqual([1, 2]);
});

test("a good backup outlives a failed one, an interrupted one, and a new tenant of its name", async () => {
  await create("orgs/kept");
  await samlgate("backup kept orgs/kept");
  const good = textOf("kept/orgs/kept.jsonl");
  const files = () => readdirSync(join(folder, "kept/orgs")).map((name) => textOf(`kept/orgs/${name}`));

  const failing = await relay((call, pass) => (call.endsWith("parts") ? refusal("conflict", 409) : pass()));
  expect(await samlgate("backup kept orgs/kept", failing)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("orgs/kept was not backed up. Not now."),
  });
  const stopping = await relay((call, pass) => (call.endsWith("parts") ? stopped.child.kill() && stopped : pass()));
  const stopped = samlgate("backup kept orgs/kept", stopping);
  expect([(await stopped).status, files()]).toEqual(["SIGTERM", [good]]);

  await server.api("DELETE", "orgs/kept?purge=true");
  await create("orgs/kept");
  const { status, stderr } = await samlgate("backup kept orgs/absent orgs/kept");
  expect([status, stderr]).toEqual([1, expect.stringMatching(/it is kept as kept.orgs.kept.jsonl.before.*no tenant/s)]);
  expect(files()).toEqual([expect.not.stringContaining(good), good]);
});

test("a file is read as Windows saves UTF-8, and damage is refused with its line before anything is sent", async () => {
  await create("orgs/read");
  await samlgate("backup read orgs/read");
  await server.api("DELETE", "orgs/read?purge=true");
  const good = textOf("read/orgs/read.jsonl");
  const lines = good.trim().split("\n");
  const read = (content) => Array.fromAsync(partsOf(save("variant.jsonl", content)));

  const windows = `\uFEFF${lines.join("\r\n\r\n")}`;
  expect(await read(windows)).toEqual(JSON.parse(`[${lines}]`));
  for (const [content, cause] of [
    ["", "The file is empty"],
    ["<html>", "line 1: This does not begin as a samlgate backup"],
    [gzipSync(good), "compressed"],
    [Buffer.from(windows, "utf16le"), "save it as UTF-8"],
    [Buffer.from(windows, "utf16le").swap16(), "save it as UTF-8"],
    [good.replace('"version":2', '"version":3'), "line 1: The backup is from a later release"],
    [good.replace("Monä", "Mona"), "line 2: The backup is damaged. A part does not match its digest"],
    [Buffer.from(good, "latin1"), "line 2: The backup is damaged"],
    [lines.with(1, "null").join("\n"), "line 2: The backup is damaged"],
    [lines.slice(0, -1).join("\n"), "its last part is missing"],
    [good.slice(0, -20), "cut short"],
    [good + good, "goes on after its last part"],
    ["{".repeat(11 * 1024 * 1024), "over 10 MiB"],
  ]) {
    await expect(read(content)).rejects.toThrow(cause);
  }

  writeFileSync(join(folder, "read/orgs/read.jsonl"), good.slice(0, -20));
  const calls = [];
  const watching = await relay((call, pass) => calls.push(call) && pass());
  const { status, stderr } = await samlgate("restore read", watching);
  expect([status, stderr, calls]).toEqual([1, expect.stringContaining("cut short"), ["GET status"]]);
});

test("a folder without the backup is a misuse", async () => {
  mkdirSync(join(folder, "empty"));
  const results = await Promise.all(["restore empty", "restore empty orgs/acme"].map((line) => samlgate(line)));
  expect(results).toMatchObject([
    { status: 2, stderr: expect.stringContaining("There is no orgs/SLUG.jsonl") },
    { status: 2, stderr: expect.stringContaining("There is no backup of orgs/acme") },
  ]);
});

test("the command reads every backup that is kept among the snapshots", async () => {
  const files = globSync(join(import.meta.dirname, "../formats/snapshots/*.backup/*/*.jsonl"));
  expect(files).not.toEqual([]);
  for (const file of files) expect((await Array.fromAsync(partsOf(file))).at(-1)).toHaveProperty("counts");
});

/** Rewrites a backup's file, with digests that fit. */
function rewrite(file, edit) {
  const parts = edit(JSON.parse(`[${textOf(file).trim().split("\n")}]`));
  save(
    file,
    withDigests(parts)
      .map((part) => JSON.stringify(part))
      .join("\n"),
  );
}

const inFormat1 = ([header, ...others]) =>
  [{ ...header, version: 1, enterprise: undefined }, ...others].map((part) => ({ ...part, signature: undefined }));

test.each([1, 2])(
  "in format %i, an organization is not handed to another enterprise of its enterprise's name",
  async (format) => {
    const [enterprise, organization] = [`enterprises/taken${format}`, `orgs/ward${format}`];
    const restore = () => samlgate(`restore family${format}${format === 1 ? " --unsigned" : ""}`);
    await create(enterprise);
    await create(organization, { enterprise: `taken${format}` });
    await samlgate(`backup family${format} ${enterprise} ${organization}`);
    if (format === 1) rewrite(`family1/${organization}.jsonl`, inFormat1);
    await server.api("DELETE", `${organization}?purge=true`);
    expect((await restore()).stdout).toContain(`Restored ${organization}`);

    for (const key of [organization, enterprise]) await server.api("DELETE", `${key}?purge=true`);
    await create(enterprise);
    expect(await restore()).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(`${organization} was not restored. The tenant ${enterprise} is not the one`),
    });
    await expect(server.api("GET", organization)).rejects.toThrow("not_found");
  },
);

test("a file that was edited is refused although its digests fit, and leaves the shelved tenant as it was", async () => {
  await create("orgs/edited");
  const [{ id }] = await membersOf("orgs/edited");
  await server.api("POST", `orgs/edited/members/${id}/suspend`);
  await samlgate("backup edited orgs/edited");
  await server.api("DELETE", "orgs/edited");
  expect((await samlgate("restore edited")).stderr).toContain("samlgate tenants undelete orgs/edited");
  rewrite("edited/orgs/edited.jsonl", (parts) => {
    parts[1].rows[0][parts[1].columns.indexOf("suspended")] = 0;
    return parts;
  });
  expect(await samlgate("restore edited --older --unsigned")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("does not match its signature"),
  });
  await server.api("POST", "orgs/edited/undelete");
  expect(await membersOf("orgs/edited")).toMatchObject([{ id, suspended: true }]);
});

test("a restore says how many rows it will write, and needs --yes or --no-audit for a long audit log", async () => {
  await create("orgs/long");
  await samlgate("backup long orgs/long");
  await server.api("DELETE", "orgs/long?purge=true");
  rewrite("long/orgs/long.jsonl", (parts) => {
    const [{ columns, rows }, { counts }] = [parts.find(({ table }) => table === "events"), parts.at(-1)];
    const event = (number) => rows.at(-1).with(0, number).with(3, -number);
    const page = (from) => ({
      table: "events",
      columns,
      rows: Array.from({ length: 5000 }, (_, at) => event(from + at)),
    });
    return inFormat1([
      ...parts.slice(0, -1),
      ...[1, 5001, 10_001].map(page),
      { counts: { ...counts, events: counts.events + 15_000 } },
    ]);
  });
  const restore = (flags) => samlgate(`restore long --unsigned${flags}`);
  expect(await restore("")).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/about 60,\d{3} rows.*--no-audit.*--yes/s),
  });
  await expect(server.api("GET", "orgs/long")).rejects.toThrow("not_found");
  expect(await restore(" --no-audit")).toMatchObject({ status: 0, stderr: expect.stringMatching(/about \d{3} rows/) });
  expect((await server.api("GET", "orgs/long/audit?type=sign_in")).items).toEqual([]);
  await server.api("DELETE", "orgs/long?purge=true");
  expect((await restore(" --yes")).status).toBe(0);
  expect((await server.api("GET", "orgs/long/audit?type=sign_in")).items).toHaveLength(1);
});

test("after a rotation that doctor calls finished, a shelf opens and a lost tenant comes back under the new key alone", async () => {
  const MASTER_KEY = "the next master key, which is long enough";
  let own = await startServer();
  onTestFinished(() => own.stop());
  async function restart(variables, meanwhile = () => {}) {
    await own.stop();
    meanwhile();
    own = await startServer({ storage: own.storage, port: own.port, variables });
  }
  const arrive = async (key, nameId) => (await new Browser(send).arrive(`${own.base}/${key}`, idp, { nameId })).code;
  for (const key of ["orgs/lost", "orgs/shelved"]) await own.api("PUT", key, { idp: idp.settings });
  for (const nameId of ["mona", "hubot"]) await arrive("orgs/lost", nameId);
  await own.api("POST", `orgs/lost/members/${(await own.api("GET", "orgs/lost/members")).items[1].id}/suspend`);
  await own.api("DELETE", "orgs/shelved");
  const state = async () => [
    (await own.api("GET", "orgs/lost/members")).items,
    (await own.api("GET", "orgs/lost")).status.keys,
  ];
  const before = await state();

  await restart({ MASTER_KEY, MASTER_KEY_PREVIOUS: VARIABLES.MASTER_KEY });
  const doctor = async () => (await samlgate("doctor", own.base)).stdout;
  expect(await doctor()).toContain("Keep it: 2 of the tenants");
  await vi.waitFor(async () => expect(await doctor()).toContain("Every tenant is now sealed and backed up"), 30_000);
  await restart({ MASTER_KEY });
  await own.api("POST", "orgs/shelved/undelete");
  expect(await arrive("orgs/shelved", "mona")).toBe(null);

  await restart({ MASTER_KEY }, () => rmSync(join(own.storage, "do/samlgate-Tenant"), { recursive: true }));
  expect(await samlgate("doctor", own.base)).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/problem .*restore --automatic orgs.lost/),
  });
  expect((await samlgate("backup after-loss", own.base)).status).toBe(1);
  expect((await samlgate("restore --automatic orgs/lost 0123", own.base)).stderr).toContain(
    "tenants backups orgs/lost",
  );
  expect((await samlgate("restore --automatic orgs/lost", own.base)).stdout).toMatch(/Restored orgs.lost .* 2 members/);
  expect([await state(), await arrive("orgs/lost", "hubot")]).toEqual([before, "suspended"]);
});
