/** `samlgate inspect`: judges a saved response or metadata file offline, and writes the report for a person. */
import type { Command } from "@commander-js/extra-typings";
import type { Bytes } from "../../base/bytes.ts";
import { DiagnosedError, type Diagnosis, messageOf, quote, quoteAll } from "../../base/diagnosis.ts";
import { describeIdp } from "../../protocol/saml/idp-metadata.ts";
import type { Check } from "../../protocol/saml/report.ts";
import { parseTime } from "../../protocol/saml/values.ts";
import { readCertificates, readPrivateKey } from "../../protocol/xmlsec/certificates.ts";
import type { Certificate } from "../../protocol/xmlsec/keys.ts";
import { EXIT, readInput, repeated, UsageError } from "../command.ts";
import { report, rows } from "../terminal.ts";
import { readCapture } from "./capture.ts";
import {
  type Given,
  inspectMetadata,
  inspectResponse,
  type MetadataReport,
  type ReportedIdp,
  type ResponseReport,
  type Statement,
} from "./report.ts";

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

const RESULTS: Record<Check["result"], string> = { passed: "passed", failed: "FAILED", not_checked: "not checked" };
const RESULT_WIDTH = 13;

function renderResponse(report: ResponseReport): string[] {
  const { identity, signed, unverified } = report;
  const origin = identity?.sessionNotOnOrAfter ? "SessionNotOnOrAfter" : "24 hours after sign-in";
  const session = { "Session ends": `${report.sessionEndsAt} (${origin})` };
  return paragraphs(
    report.notes,
    report.checks.flatMap(renderCheck),
    identity ? ["Identity", ...renderStatement(identity, session)] : [],
    signed ? ["Signed by the IdP, but not accepted", ...renderStatement(signed)] : [],
    unverified ? ["UNVERIFIED: anyone could have written this", ...renderStatement(unverified)] : [],
    renderWarnings(report.warnings),
    [verdict(report)],
  );
}

function verdict({ accepted, code, missing }: ResponseReport): string {
  if (accepted) return "Accepted.";
  const outcome = code === null ? "Not accepted." : `Refused: ${code}.`;
  return missing.length === 0 ? outcome : `${outcome} To check it fully, give ${missing.join(", and ")}.`;
}

function renderCheck(check: Check): string[] {
  const heading = `${RESULTS[check.result].padEnd(RESULT_WIDTH)}${check.title}`;
  return [check.code ? `${heading} (${check.code})` : heading, ...renderDiagnosis(RESULT_WIDTH + 2, check)];
}

function renderDiagnosis(indent: number, { problem, expected, received, fix }: Partial<Diagnosis>): string[] {
  return rows(indent, { problem, expected, received, fix });
}

function renderStatement(
  statement: Omit<Statement, "audiences"> & Partial<Statement>,
  more: Record<string, string> = {},
): string[] {
  const attributes = Object.entries(statement.attributes).map(
    ([name, values]) => `    ${quote(name)}: ${values.map(quote).join(", ")}`,
  );
  return [
    ...rows(2, {
      NameID: quote(statement.nameId),
      Format: quote(statement.nameIdFormat),
      Issuer: quote(statement.issuer),
      Audience: statement.audiences && quoteAll(statement.audiences),
      ...more,
    }),
    ...(attributes.length > 0 ? ["  Attributes", ...attributes] : []),
  ];
}

function renderMetadata(report: MetadataReport): string[] {
  if (!report.accepted) return paragraphs(renderDiagnosis(0, report), [`Refused: ${report.code}.`]);
  const verdict = "Accepted. A signature on metadata is not checked: take the file from the IdP itself.";
  return paragraphs(
    ["Identity provider", ...renderIdp(report.idp)],
    ...report.idp.certificates.map(renderCertificate),
    renderWarnings(report.warnings),
    [verdict],
  );
}

function renderIdp({ entityId, sso, slo, wantAuthnRequestsSigned, validUntil }: ReportedIdp): string[] {
  return rows(2, {
    "Entity ID": quote(entityId),
    "Sign-in by redirect": sso.redirect,
    "Sign-in by POST": sso.post,
    "Logout by redirect": slo.redirect,
    "Logout by POST": slo.post,
    "Wants signed requests": wantAuthnRequestsSigned ? "yes" : "no",
    "Valid until": validUntil,
  });
}

function renderCertificate({ subject, fingerprint, notAfter, key }: Certificate): string[] {
  const kind = key.type === "RSA" ? `RSA, ${key.bits} bits` : `EC, ${key.curve}`;
  const facts = { Subject: quote(subject), "SHA-256": fingerprint, Key: kind, Expires: notAfter };
  return ["Signing certificate", ...rows(2, facts)];
}

function renderWarnings(warnings: readonly string[]): string[] {
  return warnings.map((warning) => `Warning: ${warning}`);
}

function paragraphs(...blocks: (readonly string[])[]): string[] {
  return blocks.flatMap((block) => (block.length > 0 ? ["", ...block] : [])).slice(1);
}
