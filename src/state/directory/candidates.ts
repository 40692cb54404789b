/** Matches a sign-in or a SCIM write to a person: looks up the candidates and the tombstones, and calls `resolve` and `judge`. */

import { foldCase } from "../../base/text.ts";
import type { ResolvedSettings, TenantRecord } from "../../policy/record.ts";
import { judge, type Verdict } from "./bans.ts";
import type { Directory } from "./directory.ts";
import { type Account, idIn, type Match, type MatchInput, type SignInInput, type WriteInput } from "./evidence.ts";
import type { Member } from "./member.ts";
import { usernameFrom } from "./profile.ts";
import { type Resolution, resolve } from "./resolve.ts";
import { nameIdOf, type ScimUser } from "./scim-users.ts";
import { identifiers, type MatchedTombstone } from "./tombstones.ts";

export interface MatchResult {
  resolution: Resolution;
  verdict: Verdict;
  tombstones: MatchedTombstone[];
  /** The identifiers under which a ban on this person would be stored. */
  identifiers: string[];
}

/** It writes nothing, and `setup` need not be live. */
export function matchPerson(directory: Directory, resolved: ResolvedSettings, input: MatchInput): MatchResult {
  const resolution = resolve(input, findCandidates(directory, resolved, input), resolved.settings);
  const issuers = [input.issuer, ...directory.predecessors.under(resolved).binding];
  const known = identifiersIn(resolved, input);
  const tombstones = Object.entries(known)
    .flatMap(([by, some]) => directory.tombstones.matching(some, by as MatchedTombstone["by"]))
    .filter(({ issuer }) => issuers.includes(issuer));
  const verdict = judge(input, resolution, tombstones, resolved.settings);
  return { resolution, verdict, tombstones, identifiers: Object.values(known).flat() };
}

/** Those of these members whom `record` admits, and `setup` would not if they signed in again as they last did. */
export function newlyRefused(
  directory: Directory,
  record: TenantRecord,
  resolved: ResolvedSettings,
  ids: string[],
): string[] {
  const refused: string[] = [];
  for (const member of ids.flatMap((id) => directory.byId(id) ?? [])) {
    const { id, issuer, nameId, handleSource } = member;
    const [object] = directory.identities.objectsOf(member);
    if (!object || issuer !== resolved.idp?.entityId) continue;
    const input: MatchInput = {
      kind: "sign_in",
      object,
      issuer,
      nameId,
      transient: !directory.identities.hasPersistent(member),
      objectId: directory.stableIds.objectIdsOf(member)[0],
      username: handleSource === null ? null : usernameFrom(handleSource, record.settings),
    };
    const [now, then] = [record, resolved].map((one) => matchPerson(directory, one, input).verdict);
    if (!now?.refusal && (then?.refusal || then?.copies.length)) refused.push(id);
  }
  return refused;
}

function identifiersIn(
  { settings }: ResolvedSettings,
  input: MatchInput,
): Partial<Record<MatchedTombstone["by"], string[]>> {
  if (input.kind === "write") {
    const name = identifiers("NameID", input.user.attributes.userName, nameIdOf(input.user, settings));
    return { name, objectId: identifiers("object", idIn(input)) };
  }
  const { nameId, transient, username, objectId } = input;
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

type Lookup = [match: Match | null, found: (Member | ScimUser | undefined)[]];

/** Looks up every account that the input could concern. It decides nothing, and every lookup uses an index. */
function findCandidates(directory: Directory, resolved: ResolvedSettings, input: MatchInput): Account[] {
  const { claimable, binding } = directory.predecessors.under(resolved);
  const accounts = new Map<string, Account>();
  const follow = ([match, found]: Lookup): void => {
    for (const one of found) {
      if (!one || (one.issuer !== input.issuer && !binding.includes(one.issuer))) continue;
      const member = "attributes" in one ? directory.memberOf(one) : one;
      const standing =
        one.issuer === input.issuer ? "present" : claimable.includes(one.issuer) ? "claimable" : "binding";
      const key = (member ?? one).id;
      const account =
        accounts.get(key) ?? accountOf(directory, member, "attributes" in one ? one : undefined, standing);
      if (match) account.matches.push(match);
      accounts.set(key, account);
    }
  };
  const lookups =
    input.kind === "sign_in"
      ? signInLookups(directory, resolved, input, binding)
      : writeLookups(directory, resolved, input, binding);
  lookups.forEach(follow);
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
  if (!member) return { user, standing, matches: [], stableIds: [], nameIds: [], exemptFrom: [] };
  return {
    member,
    user: user ?? directory.scimUsers.of(member),
    standing,
    matches: [],
    stableIds: directory.stableIds.of(member),
    nameIds: directory.identities.lastingNameIdsOf(member),
    exemptFrom: directory.tombstones.exemptionsOf(member),
  };
}

function signInLookups(
  directory: Directory,
  resolved: ResolvedSettings,
  { object, issuer, nameId, transient, objectId, username: claim }: SignInInput,
  formers: string[],
): Lookup[] {
  const { scimUsers } = directory;
  const username = claim?.source;
  const byExternalId = resolved.settings.scim?.nameIdMatches === "externalId";
  const holder = holderOf(directory, resolved, username);
  const sameSource = holder?.provisioning ? isSourceOf(holder, username) : holder?.handleSource === username;
  const lookups: Lookup[] = [
    ["own", [directory.byObject(object) ?? byNameId(directory, resolved, issuer, nameId)]],
    [holder?.issuer !== issuer || (transient && sameSource) ? "username" : null, [holder]],
    ["sharesUsername", isSourceOf(holder, username) ? [holder] : []],
    ["nameId", formers.map((former) => byNameId(directory, resolved, former, nameId))],
    [null, objectId ? directory.byStableId(objectId) : []],
  ];
  for (const at of [issuer, ...formers]) {
    lookups.push(
      [byExternalId && at === issuer ? "resembles" : "user", [scimUsers.named(at, nameId)]],
      [byExternalId ? "user" : "resembles", scimUsers.byExternalId(at, nameId)],
      ["user", transient && username ? [scimUsers.named(at, username)] : []],
      ["resembles", directory.byFoldedNameId(at, nameId)],
      [null, objectId ? scimUsers.byExternalId(at, objectId) : []],
    );
  }
  return lookups;
}

function writeLookups(
  directory: Directory,
  resolved: ResolvedSettings,
  input: WriteInput,
  formers: string[],
): Lookup[] {
  const { issuer, before, user } = input;
  const { userName, externalId, active } = user.attributes;
  const { scimUsers, identities, stableIds } = directory;
  const nameId = nameIdOf(user, resolved.settings);
  const holder = holderOf(directory, resolved, userName);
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

function byNameId(
  directory: Directory,
  { settings }: ResolvedSettings,
  issuer: string,
  nameId: string,
): Member | undefined {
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
function holderOf(
  directory: Directory,
  { settings }: ResolvedSettings,
  source: string | undefined,
): Member | undefined {
  const handle = source && usernameFrom(source, settings)?.handle;
  return handle ? directory.byHandle(handle) : undefined;
}

function isSourceOf(holder: Member | undefined, source = ""): boolean {
  return foldCase(holder?.handleSource ?? "") === foldCase(source);
}
