/** How two versions of a tenant's settings differ. Previews, drafts, permissions, forms and the audit log all ask here. */

import { quote } from "../base/diagnosis.ts";
import { sha256Hex } from "../base/hash.ts";
import type { Certificate } from "../protocol/xmlsec/keys.ts";
import { toValues } from "./idp.ts";
import type { Idp, ResolvedSettings, Settings } from "./record.ts";

/** An audit event, without its actor. */
interface Description {
  type: "settings" | "certificate";
  code: string;
  message: string;
}

/** The audit events name settings and certificates, and hold no values. */
export function describeChange(before: ResolvedSettings | undefined, after: ResolvedSettings): Description[] {
  const had = before?.idp?.certificates ?? [];
  const has = after.idp?.certificates ?? [];
  const certificates = [...certificateEvents("added", has, had), ...certificateEvents("removed", had, has)];
  if (!before) return [{ type: "settings", code: "created", message: "The tenant was created." }, ...certificates];
  const changed = changedSettings(before, after);
  if (changed.length === 0) return certificates;
  return [{ type: "settings", code: "changed", message: `Settings changed: ${changed.join(", ")}.` }, ...certificates];
}

/** A setting that differs. A value is undefined where the setting is absent. */
interface Difference {
  name: string;
  before: unknown;
  after: unknown;
}

export function diff(before: ResolvedSettings, after: ResolvedSettings): Difference[] {
  const [was, is] = [comparable(before), comparable(after)];
  return Object.keys({ ...was, ...is })
    .filter((name) => !isSame(was[name], is[name]))
    .map((name) => ({ name, before: was[name], after: is[name] }));
}

export function changedSettings(before: ResolvedSettings, after: ResolvedSettings): string[] {
  return diff(before, after).map(({ name }) => name);
}

/** Whether two values of a setting, or of any part of one, are the same. The order of an object's keys means nothing. */
export function isSame(one: unknown, other: unknown): boolean {
  return canonical(one) === canonical(other);
}

export function isSameIdp(one: Idp | null, other: Idp | null): boolean {
  return isSame(idpInUse(one), idpInUse(other));
}

/** The digest is the same only when no setting differs, or with `only` when that one does not. */
export function digestOf(resolved: ResolvedSettings, only?: keyof Settings): string {
  return sha256Hex(canonical(only ? { [only]: resolved.settings[only] ?? null } : comparable(resolved)));
}

function comparable({ settings, idp }: ResolvedSettings): Record<string, unknown> {
  const given = Object.entries({ ...settings, idp: idpInUse(idp) });
  return Object.fromEntries(given.filter(([, value]) => value !== undefined));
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
export function endsAllSessions(before: ResolvedSettings, after: ResolvedSettings): boolean {
  if (!before.idp) return false;
  return (
    before.idp.entityId !== after.idp?.entityId ||
    before.settings.enterprise !== after.settings.enterprise ||
    Boolean(before.settings.subdomain) !== Boolean(after.settings.subdomain)
  );
}
