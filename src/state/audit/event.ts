import type { Diagnosis } from "../../base/diagnosis.ts";

export const EVENT_TYPES = [
  "sign_in",
  "refusal",
  "sign_out",
  "revocation",
  "member",
  "token",
  "setup_link",
  "settings",
  "certificate",
  "warning",
  "backup",
] as const;

export const ACTOR_TYPES = ["operator", "token", "setup_link", "member", "idp", "system"] as const;

/** Who caused an event. The operator and samlgate itself have no ID. */
export interface Actor {
  type: (typeof ACTOR_TYPES)[number];
  id: string | null;
}

export const OPERATOR: Actor = { type: "operator", id: null };
export const SYSTEM: Actor = { type: "system", id: null };

export function memberActor(id: string): Actor {
  return { type: "member", id };
}

export interface NewEvent extends Omit<Diagnosis, "problem"> {
  actor: Actor;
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

export interface AuditEvent extends Omit<NewEvent, "actor"> {
  /** The first format did not store one. */
  actor?: Actor;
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
