/** The reports as text for a person. */
import { type Diagnosis, quote, quoteAll } from "../../base/diagnosis.ts";
import type { Check } from "../../protocol/saml/report.ts";
import type { Certificate } from "../../protocol/xmlsec/keys.ts";
import { rows } from "../terminal.ts";
import type { MetadataReport, ReportedIdp, ResponseReport, Statement } from "./report.ts";

const RESULTS: Record<Check["result"], string> = { passed: "passed", failed: "FAILED", not_checked: "not checked" };
const RESULT_WIDTH = 13;

export function renderResponse(report: ResponseReport): string[] {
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

export function renderMetadata(report: MetadataReport): string[] {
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
