import { DiagnosedError } from "../../base/diagnosis.ts";

export class XmlError extends DiagnosedError<"too_large" | "malformed"> {}

export function notWellFormed(reason: string): XmlError {
  return new XmlError("malformed", {
    problem: "The XML cannot be read.",
    expected: "well-formed XML 1.0 with no DOCTYPE or processing instruction",
    received: reason,
    fix: "Use the document exactly as the IdP produced it.",
  });
}

export function overLimit(what: string, limit: number): XmlError {
  return new XmlError("too_large", {
    problem: "The XML is too large.",
    expected: `at most ${limit.toLocaleString("en")} ${what}`,
    received: "more",
    fix: "Have the IdP send less, for example only the groups that are assigned to this application.",
  });
}
