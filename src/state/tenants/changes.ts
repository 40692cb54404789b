/** How two set-ups differ. */

import { quote } from "../../base/diagnosis.ts";
import { sha256Hex } from "../../base/hash.ts";
import type { Certificate } from "../../protocol/xmlsec/trust.ts";
import type { NewEvent } from "../audit/event.ts";
import { toValues } from "./idp-values.ts";
import type { Idp, Setup } from "./record.ts";

type Description = Omit<NewEvent, "actor">;

/** The audit events name settings and certificates, and hold no values. */
export function describeChange(before: Setup | undefined, after: Setup): Description[] {
  const had = before?.idp?.certificates ?? [];
  const has = after.idp?.certificates ?? [];
  const certificates = [...certificateEvents("added", has, had), ...certificateEvents("removed", had, has)];
  if (!before) return [{ type: "settings", code: "created", message: "The tenant was created." }, ...certificates];
  const changed = changedSettings(before, after);
  if (changed.length === 0) return certificates;
  return [{ type: "settings", code: "changed", message: `Settings changed: ${changed.join(", ")}.` }, ...certificates];
}

export function changedSettings(before: Setup, after: Setup): string[] {
  const [was, is] = [comparable(before), comparable(after)];
  return [...new Set([...was.keys(), ...is.keys()])].filter((name) => was.get(name) !== is.get(name));
}

export function isSameIdp(one: Idp | null, other: Idp | null): boolean {
  return canonical(idpInUse(one)) === canonical(idpInUse(other));
}

/** Two set-ups have the same digest only when no setting differs between them. */
export function digestOf(setup: Setup): string {
  return sha256Hex(canonical(Object.fromEntries(comparable(setup))));
}

function comparable({ settings, idp }: Setup): Map<string, string> {
  const given = Object.entries({ ...settings, idp: idpInUse(idp) }).filter(([, value]) => value !== undefined);
  return new Map(given.map(([name, value]) => [name, canonical(value)]));
}

/** Metadata can list endpoints that we never use. An export leaves those out, and is still the same IdP. */
function idpInUse(idp: Idp | null): object | undefined {
  if (!idp) return undefined;
  const certificates = [...new Set(idp.certificates.map(({ fingerprint }) => fingerprint))].sort();
  return { ...toValues(idp), certificates, metadataUrl: idp.metadataUrl };
}

/** JSON with the keys of every object in order. */
function canonical(value: unknown): string {
  return JSON.stringify(value, (_name, part: unknown) =>
    part && typeof part === "object" && !Array.isArray(part)
      ? Object.fromEntries(Object.entries(part).sort(([a], [b]) => (a < b ? -1 : 1)))
      : part,
  );
}

function certificateEvents(code: string, these: Certificate[], butNot: Certificate[]): Description[] {
  return these
    .filter(({ fingerprint }) => !butNot.some((other) => other.fingerprint === fingerprint))
    .map(({ subject, fingerprint }) => ({
      type: "certificate",
      code,
      message: `The IdP certificate ${quote(subject)} (SHA-256 ${fingerprint}) was ${code}.`,
    }));
}

/** A NameID means something only under its issuer, and a session only under the entity ID that it was made for. */
export function endsAllSessions(before: Setup, after: Setup): boolean {
  if (!before.idp) return false;
  return (
    before.idp.entityId !== after.idp?.entityId ||
    before.settings.enterprise !== after.settings.enterprise ||
    Boolean(before.settings.subdomain) !== Boolean(after.settings.subdomain)
  );
}
