import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { utf8 } from "../../src/base/bytes.ts";
import { DAY } from "../../src/base/time.ts";
import { readCapture } from "../../src/cli/inspect/capture.ts";
import { SAVED_FORMS, singleBytes } from "../support/encodings.ts";
import { encrypt } from "../support/encrypt.ts";
import { base64, time } from "../support/idp.ts";
import { aggregate, idpMetadata, keyDescriptor } from "../support/metadata.ts";
import { ACS_URL, change, ENTITY_ID, idp, NOW, respond, sp, stranger } from "../support/sp.ts";
import { scratchFolder } from "../support/tools.ts";

const { save, folder } = scratchFolder();
const MAIN = fileURLToPath(new URL("../../src/cli/main.ts", import.meta.url));

function samlgate(args, input = "") {
  return spawnSync(process.execPath, [MAIN, ...args], { input, cwd: folder, encoding: "utf8" });
}

const inspect = (input, ...args) => samlgate(["inspect", "-", "--at", time(NOW), ...args], input);

function report(input, ...args) {
  const { status, stdout } = inspect(input, "--json", ...args);
  const json = JSON.parse(stdout);
  const having = (result) => json.checks?.filter((check) => check.result === result).map(({ rule }) => rule);
  return { status, ...json, failed: having("failed"), notChecked: having("not_checked") };
}

const metadata = idpMetadata(idp.entityId, keyDescriptor(idp.certificate));
const CERT = ["--cert", save("idp.pem", idp.certificate)];
const METADATA = ["--metadata", save("metadata.xml", metadata)];
const US = ["--entity-id", ENTITY_ID];

const valid = await respond({ signed: "both", attributes: { name: "Zoë" } });
const encoded = base64(valid);
const form = new URLSearchParams({ RelayState: "/a", SAMLResponse: encoded }).toString();
const post = (postData, url = ACS_URL) => ({ startedDateTime: time(NOW), request: { url, postData } });
const har = (...entries) =>
  JSON.stringify({ log: { entries: [{ request: { url: ENTITY_ID } }, ...entries] } }, null, 1);

describe("a response", () => {
  test("that passes shows each rule, the identity and the session's end", () => {
    const { status, stdout } = samlgate(["inspect", save("r.xml", valid), ...METADATA, ...US, "--at", time(NOW)]);
    expect(stdout).toMatch(/passed +Every signature verifies.*Identity.*"mona".*"Zoë".*Accepted\.\n$/s);
    expect(stdout).toContain(`Session ends  ${time(NOW + DAY)}`);
    expect(stdout).not.toMatch(/FAILED|not checked/);
    expect(status).toBe(0);
  });

  test("that fails shows every broken rule, expected beside received, and the fix", async () => {
    const { status, stdout } = inspect(await respond({ audience: "urn:other", now: NOW - DAY }), ...METADATA, ...US);
    expect(stdout).toMatch(
      /FAILED .*\(audience\)\n.*\n +expected +".*acme"\n +received +"urn:other"\n +fix +At the IdP/,
    );
    expect(stdout).toMatch(/FAILED .*\(expired\).*but not accepted.*Refused: audience\.\n$/s);
    expect(status).toBe(1);
  });

  test("ends its session when the IdP says", async () => {
    const xml = await respond({ sessionNotOnOrAfter: NOW + 3 * DAY });
    expect(report(xml, ...CERT, ...US).sessionEndsAt).toBe(time(NOW + 3 * DAY));
  });

  test("is accepted with --cert, with its Issuer not checked", () => {
    expect(report(valid, ...CERT, ...US)).toMatchObject({ status: 0, accepted: true, notChecked: ["issuer"] });
  });

  test("with no Issuer at all is refused even then", async () => {
    const xml = await respond({ signed: "response", editAssertion: change(/<saml:Issuer>.*<\/saml:Issuer>/, "") });
    expect(report(xml, ...CERT, ...US)).toMatchObject({ status: 1, code: "issuer" });
  });

  test("is held to --idp-entity-id and --acs-url", () => {
    const { failed } = report(valid, ...CERT, ...US, "--idp-entity-id", "urn:other", "--acs-url", "https://a.example/");
    expect(failed).toEqual(["issuer", "destination", "recipient"]);
  });

  test("is never accepted without --entity-id", () => {
    expect(report(valid, ...METADATA)).toMatchObject({
      status: 1,
      accepted: false,
      identity: null,
      missing: ["--entity-id"],
      failed: [],
      notChecked: ["destination", "audience", "recipient"],
    });
  });

  test("is never accepted without a certificate, and what it claims is marked", () => {
    const { status, stdout } = inspect(valid, ...US);
    expect(stdout).toMatch(/not checked +Every signature verifies.*UNVERIFIED.*"mona".*give --cert or --metadata/s);
    expect(stdout).not.toMatch(/Identity|Accepted|Signed by/);
    expect(status).toBe(1);
  });

  test("from a stranger shows none of its values", async () => {
    const outcome = report(await respond({}, stranger), ...METADATA, ...US);
    expect(outcome).toMatchObject({ status: 1, code: "bad_signature", failed: ["signature"] });
    expect(JSON.stringify(outcome)).not.toContain("mona");
  });

  test("needs --key when it is encrypted, and then shows the cause that a sender never sees", async () => {
    const options = { wrapAssertion: (xml) => encrypt(xml, sp.certificate) };
    const key = ["--key", save("sp.key", sp.key)];
    expect(inspect(await respond(options), ...CERT, ...US).stdout).toMatch(/Give --key.*Refused: decryption_failed/s);
    expect(report(await respond(options), ...CERT, ...US, ...key).identity.nameId).toBe("mona");
    expect(report(await respond(options, stranger), ...CERT, ...US, ...key).failed).toEqual(["signature"]);
  });

  test("with SHA-1 reaches the signature check only with --allow-legacy-algorithms", () => {
    const xml = change("2001/04/xmlenc#sha256", "2000/09/xmldsig#sha1")(valid);
    expect(inspect(xml, ...CERT, ...US).stdout).toMatch(/--allow-legacy-algorithms.*Refused: legacy_algorithm/s);
    expect(report(xml, ...CERT, ...US, "--allow-legacy-algorithms").code).toBe("bad_signature");
  });

  test.each([
    ["malformed", "not SAML at all"],
    ["too_large", valid.padEnd(3_000_000)],
  ])("that is %s is refused", (code, input) => {
    expect(report(input, ...CERT, ...US)).toMatchObject({ status: 1, code });
  });

  test("cannot drive the terminal or forge a line", async () => {
    const nameId = "a\x9B2J\u202E\nAccepted.";
    const xml = await respond({ nameId, attributes: { [nameId]: nameId } });
    const { stdout } = inspect(har(post({ text: `SAMLResponse=${base64(xml)}` }, "\x1B[2J")));
    expect(stdout).toContain(String.raw`"a\u009b2J\u202e\nAccepted."`);
    expect(stdout).not.toMatch(/[^\n -~]|^Accepted/m);
    const json = inspect(xml, "--json").stdout;
    expect(json).not.toMatch(/[^\n -~]/);
    expect(JSON.parse(json).unverified.nameId).toBe(nameId);
  });
});

describe("the forms of a saved response", () => {
  const found = (bytes, acsUrl) => readCapture(bytes, acsUrl).samlResponse.replace(/\s/g, "");

  test.each([
    ["percent-encoded base64", encodeURIComponent(encoded)],
    ["a form body that is not encoded", `SAMLResponse=${encoded}&RelayState=a`],
    ["a copied curl command", `curl '${ACS_URL}' --data-raw '${form}'`],
    [
      "a HAR file with encoded params",
      har(post({ params: [{ name: "SAMLResponse", value: encodeURIComponent(encoded) }] })),
    ],
    ["a HAR file with decoded params", har(post({ text: "", params: [{ name: "SAMLResponse", value: encoded }] }))],
  ])("%s", (_, text) => {
    expect(found(utf8(text))).toBe(encoded);
  });

  test.each(SAVED_FORMS)("base64, a form body and a HAR file, saved with %s", (_, saveAs) => {
    const texts = [encoded.replace(/.{76}/g, "$&\n"), form, har(post({ text: form }))];
    expect(texts.map((text) => found(saveAs(text)))).toEqual([encoded, encoded, encoded]);
  });

  test("of several in a HAR file, the last one posted to us, or else the last", () => {
    const entries = ["AAAA", "BBBB"].map((value) => post({ text: `SAMLResponse=${value}` }));
    const bytes = utf8(har(...entries, post({ text: "SAMLResponse=CCCC" }, "https://broker.example/")));
    expect([found(bytes, ACS_URL), found(bytes, undefined)]).toEqual(["BBBB", "CCCC"]);
  });

  test("a HAR file may be in a code page and between other lines, and gives its time in a form that --at reads", () => {
    const entry = { ...post({ text: form }), startedDateTime: "2026-06-01 13:00:00+0100", comment: "Z\xFCrich" };
    expect(readCapture(singleBytes(`From the ticket:\n${har(entry)}\nRegards`), ACS_URL)).toMatchObject({
      samlResponse: encoded,
      notes: [expect.stringContaining("1 of 1"), expect.stringContaining(`--at ${time(NOW)}`)],
    });
  });

  test("a HAR file is checked from end to end", () => {
    expect(report(har(post({ text: form })), ...METADATA, ...US).identity.attributes).toEqual({ name: ["Zoë"] });
  });
});

describe("metadata", () => {
  const several = `<!-- <Response> -->${aggregate(metadata, idpMetadata("urn:other", keyDescriptor(sp.certificate)))}`;

  test("is described", () => {
    const { status, stdout } = inspect(metadata);
    expect(stdout).toMatch(/Entity ID +"https:\/\/idp.example.com\/saml".*Signing certificate.*RSA, 2048 bits/s);
    expect(status).toBe(0);
  });

  test("of several IdPs needs --idp-entity-id", () => {
    expect(report(several)).toMatchObject({ status: 1, accepted: false, code: "metadata" });
    expect(report(several, "--idp-entity-id", "urn:other")).toMatchObject({
      status: 0,
      idp: { entityId: "urn:other" },
    });
  });
});

test.each([
  [[], "Usage: samlgate COMMAND"],
  [["inspekt"], "unknown command 'inspekt'"],
  [["inspect"], "missing required argument 'FILE'"],
  [["inspect", "a", "b"], "too many arguments"],
  [["inspect", "absent.xml"], 'Cannot read "absent.xml"'],
  [["inspect", "-", "--colour"], "--colour"],
  [["inspect", "-", "--entity-id="], "--entity-id is empty"],
  [["inspect", "-", "--at", "01/02/2026"], "--at is not a readable time"],
  [["inspect", "-", "--cert", "metadata.xml"], "Give it as metadata"],
  [["inspect", "-", "--metadata", "idp.pem"], '--metadata "idp.pem"'],
  [["inspect", "-", "--key", "idp.pem"], "PKCS#8"],
  [["inspect", "-"], "no posted SAMLResponse", har()],
  [["inspect", "-"], "not a whole HAR file", har().slice(0, -5)],
])("misuse %j exits with 2: %s", (args, words, input = "") => {
  expect(samlgate(args, input)).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining(words) });
});

test.each([
  [["--help"], /inspect .* Check a saved/],
  [["inspect", "--help"], /--allow-legacy-algorithms/],
  [["--version"], /^\d+\.\d+\.\d+\n$/],
])("%j answers", (args, pattern) => {
  expect(samlgate(args)).toMatchObject({ status: 0, stdout: expect.stringMatching(pattern) });
});
