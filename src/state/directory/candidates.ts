/** Puts an arrival to the resolver: looks up the candidates and the tombstones, and has the result judged. */

import { foldCase } from "../../base/text.ts";
import type { Setup, TenantRecord } from "../tenants/record.ts";
import { judge, type Verdict } from "./bans.ts";
import type { Directory } from "./directory.ts";
import { type Account, type Arrival, type Clue, idIn, type SignInArrival, type WriteArrival } from "./evidence.ts";
import type { Member } from "./member.ts";
import { usernameFrom } from "./profile.ts";
import { type Resolution, resolve } from "./resolve.ts";
import { nameIdOf, type ScimUser } from "./scim-users.ts";
import { identifiers, type MatchedTombstone } from "./tombstones.ts";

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

/** Looks up every account that an arrival could concern. It decides nothing, and every lookup uses an index. */

type Lead = [clue: Clue | null, found: (Member | ScimUser | undefined)[]];

export function findCandidates(directory: Directory, setup: Setup, arrival: Arrival): Account[] {
  const { claimable, binding } = directory.predecessors.under(setup);
  const accounts = new Map<string, Account>();
  const follow = ([clue, found]: Lead): void => {
    for (const one of found) {
      if (!one || (one.issuer !== arrival.issuer && !binding.includes(one.issuer))) continue;
      const member = "attributes" in one ? directory.memberOf(one) : one;
      const standing =
        one.issuer === arrival.issuer ? "present" : claimable.includes(one.issuer) ? "claimable" : "binding";
      const key = (member ?? one).id;
      const account =
        accounts.get(key) ?? accountOf(directory, member, "attributes" in one ? one : undefined, standing);
      if (clue) account.clues.push(clue);
      accounts.set(key, account);
    }
  };
  const leads =
    arrival.kind === "sign_in"
      ? signInLeads(directory, setup, arrival, binding)
      : writeLeads(directory, setup, arrival, binding);
  leads.forEach(follow);
  // A former IdP's ban follows the person's `userName` too, when their NameID is something else.
  for (const { user, standing } of binding.length > 0 ? [...accounts.values()] : []) {
    if (!user || standing !== "present") continue;
    follow(["resembles", binding.flatMap((issuer) => namedAt(directory, issuer, user.attributes.userName))]);
  }
  return [...accounts.values()];
}

function accountOf(
  directory: Directory,
  member: Member | undefined,
  user: ScimUser | undefined,
  standing: Account["standing"],
): Account {
  if (!member) return { user, standing, clues: [], stableIds: [], nameIds: [], exemptFrom: [] };
  return {
    member,
    user: user ?? directory.scimUsers.of(member),
    standing,
    clues: [],
    stableIds: directory.stableIds.of(member),
    nameIds: directory.identities.lastingNameIdsOf(member),
    exemptFrom: directory.tombstones.exemptionsOf(member),
  };
}

function signInLeads(
  directory: Directory,
  setup: Setup,
  { object, issuer, nameId, transient, objectId, username: claim }: SignInArrival,
  formers: string[],
): Lead[] {
  const { scimUsers } = directory;
  const username = claim?.source;
  const byExternalId = setup.settings.scim?.nameIdMatches === "externalId";
  const holder = holderOf(directory, setup, username);
  const sameSource = holder?.provisioning ? isSourceOf(holder, username) : holder?.handleSource === username;
  const leads: Lead[] = [
    ["own", [directory.byObject(object) ?? byNameId(directory, setup, issuer, nameId)]],
    [holder?.issuer !== issuer || (transient && sameSource) ? "username" : null, [holder]],
    ["sharesUsername", isSourceOf(holder, username) ? [holder] : []],
    ["nameId", formers.map((former) => byNameId(directory, setup, former, nameId))],
    [null, objectId ? directory.byStableId(objectId) : []],
  ];
  for (const at of [issuer, ...formers]) {
    leads.push(
      [byExternalId && at === issuer ? "resembles" : "user", [scimUsers.named(at, nameId)]],
      [byExternalId ? "user" : "resembles", scimUsers.byExternalId(at, nameId)],
      ["user", transient && username ? [scimUsers.named(at, username)] : []],
      ["resembles", directory.byFoldedNameId(at, nameId)],
      [null, objectId ? scimUsers.byExternalId(at, objectId) : []],
    );
  }
  return leads;
}

function writeLeads(directory: Directory, setup: Setup, arrival: WriteArrival, formers: string[]): Lead[] {
  const { issuer, before, user } = arrival;
  const { userName, externalId, active } = user.attributes;
  const { scimUsers, identities, stableIds } = directory;
  const nameId = nameIdOf(user, setup.settings);
  const holder = holderOf(directory, setup, userName);
  const sameSource = holder && isSourceOf(holder, userName);
  const withNameId = (at: string): (Member | undefined)[] =>
    nameId === undefined
      ? []
      : [directory.byNameId(at, nameId), ...directory.byFoldedNameId(at, nameId, nameId !== userName)];
  // A removal reaches whoever has any of the person's identifiers.
  const member = before && !active ? directory.memberOf(before) : undefined;
  const earlier = before && !active ? [before.attributes.userName, before.attributes.externalId ?? []].flat() : [];
  const names = [userName, externalId ?? [], earlier, member ? identities.nameIdsOf(member) : []].flat();
  const ids = [externalId ?? [], member ? stableIds.of(member).map(({ value }) => value) : []].flat();
  return [
    ["own", [before]],
    [holder?.issuer !== issuer || (sameSource && !identities.hasPersistent(holder)) ? "username" : null, [holder]],
    ["sharesUsername", sameSource ? [holder] : []],
    [
      "nameId",
      [...withNameId(issuer), ...formers.flatMap((at) => [...withNameId(at), directory.byNameId(at, userName)])],
    ],
    ["user", [issuer, ...formers].map((at) => scimUsers.named(at, userName))],
    ["resembles", [...new Set(names)].flatMap((name) => directory.byFoldedNameId(issuer, name))],
    [null, ids.flatMap((id) => directory.byStableId(id))],
    [null, externalId ? scimUsers.byExternalId(issuer, externalId) : []],
  ];
}

function byNameId(directory: Directory, { settings }: Setup, issuer: string, nameId: string): Member | undefined {
  const exact = directory.byNameId(issuer, nameId);
  if (exact || !settings.nameId?.ignoreCase) return exact;
  // A former IdP may have had two such members, and then neither is more likely than the other.
  const [only, another] = directory.byFoldedNameId(issuer, nameId);
  return another ? undefined : only;
}

function namedAt(directory: Directory, issuer: string, name: string): (Member | ScimUser | undefined)[] {
  return [...directory.byFoldedNameId(issuer, name), directory.scimUsers.named(issuer, name)];
}

/** The member who has the username that would be made from this value. */
function holderOf(directory: Directory, { settings }: Setup, source: string | undefined): Member | undefined {
  const handle = source && usernameFrom(source, settings)?.handle;
  return handle ? directory.byHandle(handle) : undefined;
}

function isSourceOf(holder: Member | undefined, source = ""): boolean {
  return foldCase(holder?.handleSource ?? "") === foldCase(source);
}
