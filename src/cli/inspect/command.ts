/** `samlgate inspect`: judges a saved response or metadata file, offline. */
import type { Command } from "@commander-js/extra-typings";
import type { Bytes } from "../../base/bytes.ts";
import { DiagnosedError, messageOf, quote } from "../../base/diagnosis.ts";
import { describeIdp } from "../../protocol/saml/idp-metadata.ts";
import { parseTime } from "../../protocol/saml/values.ts";
import { readCertificates, readPrivateKey } from "../../protocol/xmlsec/certificates.ts";
import { EXIT, readInput, repeated, UsageError } from "../command.ts";
import { report } from "../terminal.ts";
import { readCapture } from "./capture.ts";
import { renderMetadata, renderResponse } from "./render.ts";
import { type Given, inspectMetadata, inspectResponse, type MetadataReport, type ResponseReport } from "./report.ts";

interface Options {
  cert?: string[];
  metadata?: string;
  idpEntityId?: string;
  entityId?: string;
  acsUrl?: string;
  key?: string[];
  allowLegacyAlgorithms?: true;
  authnContext?: string[];
  at?: number;
}

export function inspect(command: Command): void {
  command
    .summary("Check a saved SAML response or IdP metadata file, offline")
    .description(
      "Runs the rules of the assertion consumer service on a file. A response is accepted only with --entity-id and one of --cert and --metadata.",
    )
    .argument(
      "<FILE>",
      `A response (XML, base64, a form body or a browser's HAR file), IdP metadata, or "-" for standard input`,
    )
    .option("--cert <FILE>", "The IdP's signing certificate. Repeatable", repeated)
    .option("--metadata <FILE>", "The IdP's metadata, for its certificates and entity ID")
    .option("--idp-entity-id <ID>", "The Issuer to expect, and the IdP to pick from an aggregate")
    .option("--entity-id <URL>", "Our entity ID, as in https://sso.example.com/orgs/acme")
    .option("--acs-url <URL>", "Our ACS URL. Default: the entity ID and /saml/consume")
    .option("--key <FILE>", "Our private key, to decrypt. Repeatable", repeated)
    .option("--allow-legacy-algorithms", "Accept SHA-1 and RSA keys under 2048 bits")
    .option("--authn-context <URI>", "A way of signing in to accept, refusing others. Repeatable", repeated)
    .option("--at <TIME>", "Judge it at this time, as in 2026-06-01T12:00:00Z. Default: now", readTime)
    .option("--json", "Print the report as JSON")
    .addHelpText("after", "\nExit status: 0 accepted, 1 not accepted, 2 misuse.")
    .action(async (path, options) => {
      const empty = command.options.find((one) => [command.getOptionValue(one.attributeName())].flat().includes(""));
      if (empty) throw new UsageError(`${empty.long} is empty.`);
      const given = await readGiven(options);
      const result = await reportOn(await readInput(path), given);
      report(options, result, result.kind === "metadata" ? renderMetadata(result) : renderResponse(result));
      if (!result.accepted) process.exitCode = EXIT.refused;
    });
}

function reportOn(bytes: Bytes, given: Given): Promise<ResponseReport | MetadataReport> {
  const capture = readCapture(bytes, given.acsUrl);
  if (capture.kind === "metadata") return inspectMetadata(bytes, given.idpEntityId, given.now);
  return inspectResponse(capture, given);
}

async function readGiven(options: Options): Promise<Given> {
  const { entityId, idpEntityId, metadata } = options;
  const [idp] = await readEach("--metadata", metadata ? [metadata] : [], (bytes) => describeIdp(bytes, idpEntityId));
  const certificates = await readEach("--cert", options.cert, readCertificates);
  return {
    entityId,
    acsUrl: options.acsUrl ?? (entityId && `${entityId}/saml/consume`),
    idpEntityId: idp?.entityId ?? idpEntityId,
    certificates: [...(idp?.certificates ?? []), ...certificates.flat()],
    decryptionKeys: await readEach("--key", options.key, readPrivateKey),
    allowLegacyAlgorithms: options.allowLegacyAlgorithms === true,
    authnContexts: options.authnContext ?? [],
    now: options.at ?? Date.now(),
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
