import type { Diagnosis } from "../base/diagnosis.ts";

export const EVENT_TYPES = [
  "sign_in",
  "refusal",
  "sign_out",
  "revocation",
  "member",
  "settings",
  "certificate",
  "warning",
] as const;

export interface NewEvent extends Omit<Diagnosis, "problem"> {
  type: (typeof EVENT_TYPES)[number];
  /** From a closed list for each type. For a refusal, its X-Samlgate-Error. */
  code?: string;
  message: string;
  /** What a refused person saw. */
  reference?: string;
  memberId?: string;
  nameId?: string;
  /** The protected app's URL. */
  app?: string;
  /** The client's IP address. */
  address?: string;
}

export interface AuditEvent extends NewEvent {
  /** Rises with time, across both of a tenant's logs. */
  id: number;
  at: string;
}

/** As in "7F3A-9C21-D4E8". People read a reference out, and whoever takes it down may lose the case or the dashes. */
export function formatReference(digits: string): string {
  return digits
    .toUpperCase()
    .replace(/[\s-]/g, "")
    .replace(/.{4}(?=.)/g, "$&-");
}
