import type { Bytes } from "../base/bytes.ts";
import { DiagnosedError, messageOf, quote } from "../base/diagnosis.ts";
import { describeIdp } from "../protocol/saml/idp-metadata.ts";
import { parseTime } from "../protocol/saml/time.ts";
import { readCertificates, readPrivateKey } from "../protocol/xmlsec/certificates.ts";
import { type Command, EXIT, type ExitCode, readArguments, UsageError } from "./command.ts";
import { readInput } from "./files.ts";
import { readCapture } from "./inspect/capture.ts";
import { inspectMetadata, type MetadataReport } from "./inspect/metadata.ts";
import { renderMetadata, renderResponse } from "./inspect/render.ts";
import { type Given, inspectResponse, type ResponseReport } from "./inspect/response.ts";
import { print, printJson } from "./terminal.ts";

const OPTIONS = {
  cert: { type: "string", multiple: true },
  metadata: { type: "string" },
  "idp-entity-id": { type: "string" },
  "entity-id": { type: "string" },
  "acs-url": { type: "string" },
  key: { type: "string", multiple: true },
  "allow-legacy-algorithms": { type: "boolean" },
  "authn-context": { type: "string", multiple: true },
  at: { type: "string" },
  json: { type: "boolean" },
} as const;

type Options = ReturnType<typeof readArguments<typeof OPTIONS>>["values"];

export const inspect: Command = {
  summary: "Check a saved SAML response or IdP metadata file, offline",
  help: `Usage: samlgate inspect FILE [OPTIONS]

Runs the rules of the assertion consumer service on FILE, or on standard input when FILE is "-".
FILE is a response (XML, base64, a form body or a browser's HAR file) or IdP metadata.

  --cert FILE                The IdP's signing certificate. May be repeated
  --metadata FILE            The IdP's metadata, for its certificates and entity ID
  --idp-entity-id ID         The Issuer to expect, and the IdP to pick from an aggregate
  --entity-id URL            Our entity ID, as in https://sso.example.com/orgs/acme
  --acs-url URL              Our ACS URL. Default: the entity ID and /saml/consume
  --key FILE                 Our private key, to decrypt. May be repeated
  --allow-legacy-algorithms  Accept SHA-1 and RSA keys under 2048 bits
  --authn-context URI        A way of signing in to accept, refusing others. May be repeated
  --at TIME                  Judge it at this time, as in 2026-06-01T12:00:00Z. Default: now
  --json                     Print the report as JSON

A response is accepted only with --entity-id and one of --cert and --metadata.
Exit status: 0 accepted, 1 not accepted, 2 misuse.`,
  run,
};

async function run(args: string[]): Promise<ExitCode> {
  const { values: options, positionals } = readArguments(args, OPTIONS);
  const [path, ...extra] = positionals;
  if (path === undefined || extra.length > 0) {
    throw new UsageError('Give one FILE, or "-" for standard input. Run "samlgate inspect --help" for the options.');
  }
  const given = await readGiven(options);
  const report = await reportOn(await readInput(path), given);
  if (options.json) printJson(report);
  else print(report.kind === "metadata" ? renderMetadata(report) : renderResponse(report));
  return report.accepted ? EXIT.ok : EXIT.refused;
}

function reportOn(bytes: Bytes, given: Given): Promise<ResponseReport | MetadataReport> {
  const capture = readCapture(bytes, given.acsUrl);
  if (capture.kind === "metadata") return inspectMetadata(bytes, given.idpEntityId, given.now);
  return inspectResponse(capture, given);
}

async function readGiven(options: Options): Promise<Given> {
  for (const [name, value] of Object.entries(options)) {
    if ([value].flat().includes("")) throw new UsageError(`--${name} is empty.`);
  }
  const { "entity-id": entityId, "idp-entity-id": idpEntityId, metadata } = options;
  const [idp] = await readEach("--metadata", metadata ? [metadata] : [], (bytes) => describeIdp(bytes, idpEntityId));
  const certificates = await readEach("--cert", options.cert, readCertificates);
  return {
    entityId,
    acsUrl: options["acs-url"] ?? (entityId && `${entityId}/saml/consume`),
    idpEntityId: idp?.entityId ?? idpEntityId,
    certificates: [...(idp?.certificates ?? []), ...certificates.flat()],
    decryptionKeys: await readEach("--key", options.key, readPrivateKey),
    allowLegacyAlgorithms: options["allow-legacy-algorithms"] === true,
    authnContexts: options["authn-context"] ?? [],
    now: options.at === undefined ? Date.now() : readTime(options.at),
  };
}

async function readEach<T>(option: string, paths: string[] = [], read: (bytes: Bytes) => Promise<T>): Promise<T[]> {
  const results: T[] = [];
  for (const path of paths) {
    try {
      results.push(await read(await readInput(path)));
    } catch (error) {
      throw error instanceof DiagnosedError ? new UsageError(`${option} ${quote(path)}: ${error.message}`) : error;
    }
  }
  return results;
}

function readTime(value: string): number {
  try {
    return parseTime(value, "--at");
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}
