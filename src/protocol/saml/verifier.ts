import { Trust } from "../xmlsec/keys.ts";
import type { Attribute, NameId } from "./claims.ts";
import { toSamlError } from "./errors.ts";
import { examine, type Policy, type Signed } from "./examine.ts";
import { DEFAULT_CLOCK_SKEW_SECONDS, usableUntil } from "./rules.ts";

export interface VerifierOptions {
  entityId: string;
  acsUrl: string;
  /** Certificates are PEM, or any other form that an IdP exports. */
  idp: { entityId: string; certificates: readonly (string | Uint8Array)[] };
  /** RSA keys in PKCS#8 PEM. */
  decryptionKeys?: readonly (string | Uint8Array)[];
  requireEncryption?: boolean;
  allowLegacyAlgorithms?: boolean;
  /** 180 unless given. */
  clockSkewSeconds?: number;
  /** One of these must be an AuthnContextClassRef, or among Entra ID's `authnmethodsreferences`. */
  authnContext?: { accept: readonly string[] };
}

export interface Identity {
  nameId: string;
  nameIdFormat: string | null;
  issuer: string;
  assertionId: string;
  /** Null unless a signature covers it. */
  inResponseTo: string | null;
  sessionIndex: string | null;
  sessionNotOnOrAfter: Date | null;
  /**
   * The assertion verifies until this time plus the clock skew. Remember `assertionId` for as long, to stop a replay.
   */
  notOnOrAfter: Date;
  /** By Name. Repeated attributes are merged. */
  attributes: Record<string, string[]>;
  warnings: string[];
}

export interface Verifier {
  /** Throws a SamlError. It keeps no state: stopping replays and matching `inResponseTo` are the caller's part. */
  verify(samlResponseBase64: string, options?: { now?: Date | number }): Promise<Identity>;
}

export async function createVerifier(options: VerifierOptions): Promise<Verifier> {
  const { entityId, acsUrl, idp, authnContext, clockSkewSeconds = DEFAULT_CLOCK_SKEW_SECONDS } = options;
  for (const [name, value] of Object.entries({ entityId, acsUrl, "idp.entityId": idp?.entityId })) {
    if (typeof value !== "string" || value === "") throw new TypeError(`${name} must be a string that is not empty.`);
  }
  if (!Array.isArray(idp.certificates) || idp.certificates.length === 0) {
    throw new TypeError("idp.certificates must be an array of at least one certificate.");
  }
  if (!Number.isFinite(clockSkewSeconds) || clockSkewSeconds < 0) {
    throw new TypeError("clockSkewSeconds must be a number that is not negative.");
  }
  if (authnContext !== undefined && !isListOfText(authnContext?.accept)) {
    throw new TypeError("authnContext.accept must be an array of at least one string that is not empty.");
  }
  const policy: Policy = {
    entityId,
    acsUrl,
    idpEntityId: idp.entityId,
    clockSkewSeconds,
    authnContext,
    requireEncryption: Boolean(options.requireEncryption),
    ...(await readKeys(options)),
  };
  return {
    async verify(samlResponseBase64, { now = Date.now() } = {}) {
      const time = new Date(now).getTime();
      if (Number.isNaN(time)) throw new TypeError("now must be a valid time.");
      const { refusal, signed } = await examine(samlResponseBase64, policy, time);
      if (refusal || !signed) throw refusal;
      return identityOf(signed, acsUrl);
    },
  };
}

function isListOfText(list: unknown): boolean {
  return Array.isArray(list) && list.length > 0 && list.every((item) => typeof item === "string" && item !== "");
}

async function readKeys(options: VerifierOptions): Promise<Pick<Policy, "trust" | "decryptionKeys">> {
  const { readCertificates, readPrivateKey } = await import("../xmlsec/certificates.ts");
  try {
    const certificates = await Promise.all(options.idp.certificates.map(readCertificates));
    return {
      trust: new Trust(certificates.flat(), options.allowLegacyAlgorithms === true),
      decryptionKeys: await Promise.all((options.decryptionKeys ?? []).map(readPrivateKey)),
    };
  } catch (error) {
    throw toSamlError(error);
  }
}

/** For a response that has passed the rules, which ensure that it has an Issuer and a NameID. */
export function identityOf({ claims, inResponseTo, warnings }: Signed, acsUrl: string): Identity {
  const nameId = claims.nameId as NameId;
  return {
    nameId: nameId.value,
    nameIdFormat: nameId.format,
    issuer: claims.issuer as string,
    assertionId: claims.assertionId,
    inResponseTo,
    sessionIndex: claims.sessionIndex,
    sessionNotOnOrAfter: claims.sessionNotOnOrAfter === null ? null : new Date(claims.sessionNotOnOrAfter),
    notOnOrAfter: new Date(usableUntil(claims, acsUrl)),
    attributes: mergeByName(claims.attributes),
    warnings: warnings.map(({ message }) => message),
  };
}

export function mergeByName(attributes: readonly Attribute[]): Record<string, string[]> {
  const merged = new Map<string, string[]>();
  for (const { name, values } of attributes) {
    const all = merged.get(name) ?? [];
    for (const value of values) all.push(value);
    merged.set(name, all);
  }
  // fromEntries defines own properties, so a Name of "__proto__" stays a name.
  return Object.fromEntries(merged);
}
