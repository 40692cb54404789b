/** Reads what a signed response says into plain values (SAML core, sections 2.3 to 2.7). It judges nothing. */
import type { CanonicalElement } from "../xml/read-canonical.ts";
import { attribute, child, childElements, children, isNamed, text } from "../xml/tree.ts";
import type { Authenticated } from "./authenticate.ts";
import { SamlError } from "./errors.ts";
import { BEARER, earliest, parseTime, readTime, SAML, timeAttribute } from "./values.ts";

export interface NameId {
  value: string;
  format: string | null;
  nameQualifier: string | null;
  spNameQualifier: string | null;
}

export interface Attribute {
  name: string;
  friendlyName: string | null;
  values: string[];
}

export interface Window {
  notBefore: number | null;
  notOnOrAfter: number | null;
}

export interface Confirmation extends Window {
  recipient: string | null;
  inResponseTo: string | null;
}

export interface Claims {
  /** Null unless the Response itself is signed. */
  response: { destination: string | null; inResponseTo: string | null } | null;
  assertionId: string;
  issueInstant: number;
  issuer: string | null;
  nameId: NameId | null;
  bearerConfirmations: Confirmation[];
  conditions: Window;
  audienceRestrictions: string[][];
  unknownConditions: string[];
  /** One for each AuthnStatement that names a class. The first is the sign-in's `acr`. */
  authnContextClassRefs: string[];
  /** Of the first AuthnStatement. Null when it is absent or unreadable, as no rule depends on it. */
  authnInstant: number | null;
  sessionIndex: string | null;
  sessionNotOnOrAfter: number | null;
  attributes: Attribute[];
  /** Those that we could decrypt are among `attributes`, and do not count here. */
  hasEncryptedAttributes: boolean;
}

const KNOWN_CONDITIONS = ["AudienceRestriction", "OneTimeUse", "ProxyRestriction"];
const SESSION_END = "SessionNotOnOrAfter";

export function readClaims({ response, assertion }: Pick<Authenticated, "response" | "assertion">): Claims {
  const conditions = child(assertion, SAML, "Conditions");
  const authnStatements = children(assertion, SAML, "AuthnStatement");
  const attributeStatements = children(assertion, SAML, "AttributeStatement");
  const attributes = readAttributes(assertion);
  return {
    response: response && {
      destination: attribute(response, "Destination"),
      inResponseTo: attribute(response, "InResponseTo") || null,
    },
    assertionId: required(assertion, "ID"),
    issueInstant: parseTime(required(assertion, "IssueInstant"), "IssueInstant"),
    issuer: readIssuer(assertion),
    nameId: readNameId(child(child(assertion, SAML, "Subject"), SAML, "NameID")),
    bearerConfirmations: readBearerConfirmations(assertion),
    conditions: readWindow(conditions),
    audienceRestrictions: children(conditions, SAML, "AudienceRestriction").map((restriction) =>
      children(restriction, SAML, "Audience").map(text),
    ),
    unknownConditions: (conditions ? childElements(conditions) : [])
      .filter((condition) => !KNOWN_CONDITIONS.some((name) => isNamed(condition, SAML, name)))
      .map((condition) => condition.tagName),
    authnContextClassRefs: authnStatements
      .flatMap((statement) => children(statement, SAML, "AuthnContext"))
      .flatMap((context) => children(context, SAML, "AuthnContextClassRef"))
      .map(text)
      .filter(Boolean),
    authnInstant: readTime(attribute(authnStatements[0] ?? null, "AuthnInstant") ?? ""),
    sessionIndex: authnStatements.map((statement) => attribute(statement, "SessionIndex")).find(Boolean) ?? null,
    sessionNotOnOrAfter: readSessionEnd(authnStatements, attributes),
    attributes,
    hasEncryptedAttributes: attributeStatements.some((one) => children(one, SAML, "EncryptedAttribute").length > 0),
  };
}

export function required(element: CanonicalElement, name: string): string {
  const value = attribute(element, name);
  if (value) return value;
  throw new SamlError("malformed", {
    problem: `The ${element.localName} is incomplete.`,
    expected: `the attribute ${name}`,
    received: "nothing",
  });
}

export function readIssuer(parent: CanonicalElement): string | null {
  const issuer = child(parent, SAML, "Issuer");
  return issuer && text(issuer);
}

export function readNameId(nameId: CanonicalElement | null): NameId | null {
  return (
    nameId && {
      value: text(nameId),
      format: attribute(nameId, "Format"),
      nameQualifier: attribute(nameId, "NameQualifier"),
      spNameQualifier: attribute(nameId, "SPNameQualifier"),
    }
  );
}

function readBearerConfirmations(assertion: CanonicalElement): Confirmation[] {
  return children(child(assertion, SAML, "Subject"), SAML, "SubjectConfirmation")
    .filter((confirmation) => attribute(confirmation, "Method") === BEARER)
    .flatMap((confirmation) => child(confirmation, SAML, "SubjectConfirmationData") ?? [])
    .map((data) => ({
      ...readWindow(data),
      recipient: attribute(data, "Recipient"),
      inResponseTo: attribute(data, "InResponseTo") || null,
    }));
}

function readWindow(element: CanonicalElement | null): Window {
  return { notBefore: timeAttribute(element, "NotBefore"), notOnOrAfter: timeAttribute(element, "NotOnOrAfter") };
}

export function readAttributes(assertion: CanonicalElement): Attribute[] {
  return children(assertion, SAML, "AttributeStatement")
    .flatMap((statement) => children(statement, SAML, "Attribute"))
    .map(readAttribute);
}

function readAttribute(element: CanonicalElement): Attribute {
  const friendlyName = attribute(element, "FriendlyName");
  return {
    name: attribute(element, "Name") ?? friendlyName ?? "",
    friendlyName,
    values: children(element, SAML, "AttributeValue").map(text),
  };
}

/** Some IdPs can only send the session's end as an attribute. The earliest of all wins. */
function readSessionEnd(authnStatements: CanonicalElement[], attributes: Attribute[]): number | null {
  const asAttribute = valuesOf(attributes, SESSION_END).filter(Boolean);
  return earliest([
    ...authnStatements.map((statement) => timeAttribute(statement, SESSION_END)),
    ...asAttribute.map((value) => parseTime(value, SESSION_END)),
  ]);
}

/** The values of every attribute that has this Name or FriendlyName. */
export function valuesOf(attributes: readonly Attribute[], name: string): string[] {
  return attributes.filter((one) => one.name === name || one.friendlyName === name).flatMap((one) => one.values);
}
