/** Finding Login objects. An attempt's ID is its RelayState and, after a "_", the ID of its AuthnRequest. */

import type { Stub } from "../../platform/rpc.ts";
import type { Env } from "../../state/objects/env.ts";
import type { Login } from "../../state/objects/login.ts";

export function newLogin({ LOGIN }: Env): { id: string; login: Stub<Login> } {
  const id = LOGIN.newUniqueId();
  return { id: id.toString(), login: LOGIN.get(id) };
}

/** The platform authenticates its IDs, so one that it did not make is turned away here, without a call. */
export function findLogin({ LOGIN }: Env, id: string | null): Stub<Login> | null {
  let parsed: DurableObjectId;
  try {
    parsed = LOGIN.idFromString(id ?? "");
  } catch {
    return null;
  }
  return LOGIN.get(parsed);
}

export function requestIdOf(loginId: string): string {
  return `_${loginId}`;
}

export function loginIdOf(requestId: string): string | null {
  return requestId.startsWith("_") ? requestId.slice(1) : null;
}
