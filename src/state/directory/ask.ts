/** Puts an arrival to the resolver: looks up the candidates and the tombstones, and has the result judged. */
import type { Setup, TenantRecord } from "../tenants/record.ts";
import { type Arrival, idIn } from "./arrival.ts";
import { judge, type Verdict } from "./bans.ts";
import { findCandidates } from "./candidates.ts";
import type { Directory } from "./directory.ts";
import { type Resolution, resolve } from "./resolve.ts";
import { nameIdOf } from "./scim-users.ts";
import { identifiers, type MatchedTombstone } from "./tombstones.ts";
import { usernameFrom } from "./username.ts";

export interface Answer {
  resolution: Resolution;
  verdict: Verdict;
  tombstones: MatchedTombstone[];
  /** What a tombstone would know the arrival by. */
  identifiers: string[];
}

/** It writes nothing, and `setup` need not be live. */
export function ask(directory: Directory, setup: Setup, arrival: Arrival): Answer {
  const resolution = resolve(arrival, findCandidates(directory, setup, arrival), setup.settings);
  const issuers = [arrival.issuer, ...directory.predecessors.under(setup).binding];
  const known = identifiersIn(setup, arrival);
  const tombstones = Object.entries(known)
    .flatMap(([by, some]) => directory.tombstones.matching(some, by as MatchedTombstone["by"]))
    .filter(({ issuer }) => issuers.includes(issuer));
  const verdict = judge(arrival, resolution, tombstones, setup.settings);
  return { resolution, verdict, tombstones, identifiers: Object.values(known).flat() };
}

/** Those of these members whom `record` admits, and `setup` would not if they signed in again as they last did. */
export function newlyRefused(directory: Directory, record: TenantRecord, setup: Setup, ids: string[]): string[] {
  const refused: string[] = [];
  for (const member of ids.flatMap((id) => directory.byId(id) ?? [])) {
    const { id, issuer, nameId, handleSource } = member;
    const [object] = directory.identities.objectsOf(member);
    if (!object || issuer !== setup.idp?.entityId) continue;
    const arrival: Arrival = {
      kind: "sign_in",
      object,
      issuer,
      nameId,
      transient: !directory.identities.hasPersistent(member),
      objectId: directory.stableIds.objectIdsOf(member)[0],
      username: handleSource === null ? null : usernameFrom(handleSource, record.settings),
    };
    const [now, then] = [record, setup].map((one) => ask(directory, one, arrival).verdict);
    if (!now?.refusal && (then?.refusal || then?.copies.length)) refused.push(id);
  }
  return refused;
}

function identifiersIn({ settings }: Setup, arrival: Arrival): Partial<Record<MatchedTombstone["by"], string[]>> {
  if (arrival.kind === "write") {
    const name = identifiers("NameID", arrival.user.attributes.userName, nameIdOf(arrival.user, settings));
    return { name, objectId: identifiers("object", idIn(arrival)) };
  }
  const { nameId, transient, username, objectId } = arrival;
  return {
    name: [
      ...identifiers("NameID", nameId, transient ? username?.source : null),
      ...identifiers("username", username?.handle),
    ],
    nameAsExternalId: identifiers("object", nameId),
    objectId: identifiers("object", objectId),
    objectIdAsExternalId: identifiers("externalId", objectId),
  };
}
