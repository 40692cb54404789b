/** Applies what an IdP says about a group, and queues it for the sessions of those whom it changes. Call in a transaction. */

import { type Diagnosis, quote, quoteAll } from "../../base/diagnosis.ts";
import { foldCase } from "../../base/text.ts";
import { ScimError } from "../../protocol/scim/errors.ts";
import type { GroupAttributes, MembersChange } from "../../protocol/scim/resources.ts";
import { groupKeyOf } from "../directory/scim-access.ts";
import type { ScimGroup } from "../directory/scim-groups.ts";
import type { Sync, Written } from "./request.ts";

const NAMED_IN_EVENT = 5;
/** Keeps a list of Member objects, bound as one value, well under the 2 MB that a value may have. */
const OBJECTS_PER_QUERY = 10_000;

/** Makes the group if `before` is undefined. */
export function saveGroup(
  sync: Sync,
  before: ScimGroup | undefined,
  attributes: GroupAttributes,
  members: MembersChange,
): Written {
  const { storage, issuer, record } = sync;
  const { scimGroups, withdrawnGroups } = storage.directory;
  requireUnique(sync, before, attributes);
  const known = scimGroups.userNumbers(issuer, [...members.add]);
  const joining = [...known.values()];
  const renamed = before?.displayName !== attributes.displayName;
  const differs = renamed || before?.externalId !== (attributes.externalId ?? null);
  if (before && differs) withdrawnGroups.keepNamesOf(before);
  const group = before && !differs ? before : scimGroups.save(issuer, before, attributes, Date.now());

  const staying = new Set(joining);
  const leaving = members.replace
    ? scimGroups.users(group).filter((user) => !staying.has(user))
    : [...scimGroups.userNumbers(issuer, [...members.remove]).values()];
  // Someone whom SCIM never listed in the group may have it from an assertion.
  const withdrawn = withdrawnGroups.withdraw(leaving, group, (name) => scimGroups.named(issuer, name));
  const removed = [...new Set([...scimGroups.removeUsers(group, leaving), ...withdrawn])];
  const unknown = [...members.add].filter((id) => !known.has(id));
  const skipped = skip(sync, unknown, removed.length + members.remove.size > 0);
  const added = scimGroups.addUsers(group, joining);
  if (!differs && removed.length + added.length === 0) return { number: group.number, objects: null, skipped };
  if (!differs) scimGroups.save(issuer, group, attributes, Date.now());

  const name = quote(group.displayName);
  const what = !before
    ? `made the group ${name}`
    : renamed
      ? `renamed the group ${quote(before.displayName)} to ${name}`
      : `changed the group ${name}`;
  note(
    sync,
    before ? "changed" : "created",
    `The IdP ${what}.${listed(sync, "Added", added)}${listed(sync, "Removed", removed)}`,
  );
  const key = groupKeyOf(record.settings);
  const regained = withdrawnGroups.giveBack(added, group);
  if (!key) return { number: group.number, objects: queue(sync, withdrawn, regained), skipped };
  const rekeyed = before && before[key] !== group[key] ? scimGroups.users(group) : [];
  return { number: group.number, objects: queue(sync, [...removed, ...rekeyed], added), skipped };
}

export function deleteGroup(sync: Sync, group: ScimGroup): Written {
  const { scimGroups } = sync.storage.directory;
  const users = scimGroups.users(group);
  scimGroups.remove(group);
  note(sync, "deleted", `The IdP deleted the group ${quote(group.displayName)}.${listed(sync, "Removed", users)}`);
  return { number: group.number, objects: groupKeyOf(sync.record.settings) ? queue(sync, users) : [] };
}

function requireUnique(
  { storage, issuer }: Sync,
  before: ScimGroup | undefined,
  { displayName }: GroupAttributes,
): void {
  const [holder] = storage.directory.scimGroups.find(issuer, "displayName", foldCase(displayName), 1);
  if (!holder || holder.id === before?.id) return;
  const fix = "Give one of the two groups another name at the IdP.";
  throw new ScimError("uniqueness", `The displayName ${quote(displayName)} belongs to the group ${holder.id}.`, fix);
}

/**
 * Entra ID adds nested groups, and users that it has deleted, in the same request as its removals. A refusal would leave
 * those people in the group. Without a removal, an ID that is nobody's is refused, so that the IdP tries again.
 */
function skip({ storage, issuer }: Sync, ids: string[], removesSomeone: boolean): Diagnosis | undefined {
  if (ids.length === 0) return undefined;
  const fix = "Provision a user before adding them to a group. A group cannot be a member of another.";
  const isGroup = (id: string): boolean => storage.directory.scimGroups.find(issuer, "id", id, 1).length > 0;
  if (removesSomeone || ids.every(isGroup)) {
    return { problem: `These members were skipped, as they are not the ids of users: ${quoteAll(ids)}.`, fix };
  }
  throw new ScimError("invalidValue", `These members are not the ids of users: ${quoteAll(ids)}.`, fix);
}

/** `losing` and `gaining` are the users whose members lose a group, and those whose members only gain one. */
function queue({ storage }: Sync, losing: number[], gaining: number[] = []): string[] {
  const users = [...new Set([...losing, ...gaining])];
  if (users.length === 0) return [];
  storage.clientReviews.addUsers(losing);
  const objects = storage.directory.scimGroups.liveObjectsOf(users);
  const change = { serial: storage.master.nextSerial(), endsSessions: false };
  for (let start = 0; start < objects.length; start += OBJECTS_PER_QUERY) {
    storage.deliveries.add(objects.slice(start, start + OBJECTS_PER_QUERY), change);
  }
  return objects;
}

function listed({ storage }: Sync, verb: string, users: number[]): string {
  const names = users
    .slice(0, NAMED_IN_EVENT)
    .map((user) => storage.directory.scimUsers.byNumber(user)?.attributes.userName ?? null);
  const more = users.length > names.length ? ` and ${users.length - names.length} more` : "";
  return users.length === 0 ? "" : ` ${verb}: ${quoteAll(names)}${more}.`;
}

function note({ storage, actor }: Sync, code: string, message: string): void {
  storage.master.note({ type: "member", code: `group_${code}`, actor, message });
}
