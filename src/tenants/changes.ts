/** The audit events that a change of set-up gives. They name settings and certificates, and hold no values. */

import type { NewEvent } from "../audit/event.ts";
import { quote } from "../base/diagnosis.ts";
import type { Certificate } from "../xmlsec/trust.ts";
import type { Setup } from "./record.ts";

type Description = Omit<NewEvent, "actor">;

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
  const [was, is] = [before, after].map(
    ({ settings, idp }) => new Map(Object.entries({ ...settings, idp: idp ?? undefined })),
  );
  const names = new Set([...(was?.keys() ?? []), ...(is?.keys() ?? [])]);
  return [...names].filter((name) => JSON.stringify(was?.get(name)) !== JSON.stringify(is?.get(name)));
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
