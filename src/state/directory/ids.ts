/** The IDs that cannot pass from one person to another: which values are IDs, and how they compare. */
import { foldCase } from "../../base/text.ts";
import type { Settings } from "../../policy/record.ts";

export const ID_KINDS = ["objectId", "subjectId", "externalId"] as const;

export interface StableId {
  issuer: string;
  kind: (typeof ID_KINDS)[number];
  value: string;
  /** All that is left of it once its member has been deleted. It can be looked up, but equals no other value. */
  isHash?: boolean;
}

/** A UUID, or hexadecimal digits no fewer than a MongoDB ObjectId's. */
const HEXADECIMAL = /^([0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{24,})$/i;

export function isOktaId(value: string): boolean {
  return /^00u[0-9A-Za-z]+$/.test(value);
}

export function looksGenerated(value: string): boolean {
  return HEXADECIMAL.test(value) || isOktaId(value);
}

export function isStableExternalId(value: string, { scim }: Settings): boolean {
  return scim?.externalIdIsStable ?? looksGenerated(value);
}

/** Each way in which an IdP may write this ID. The first is the same for all of them. */
export function spellingsOf(value: string): string[] {
  return HEXADECIMAL.test(value) ? [...new Set([value.toLowerCase(), value.toUpperCase(), value])] : [value];
}

export function isSameId(one: string, other: string): boolean {
  return spellingsOf(one)[0] === spellingsOf(other)[0];
}

/** Whether a name is one of the others, in any case. A missing name counts as an empty one. */
export function isNamed(name: string | null | undefined, ...others: (string | null | undefined)[]): boolean {
  return others.some((other) => foldCase(other ?? "") === foldCase(name ?? ""));
}

export function hasObjectId(ids: StableId[], at: string): boolean {
  return ids.some(({ kind, issuer }) => kind === "objectId" && issuer === at);
}

/** Those that came in an assertion. */
export const signInIdsIn = (ids: StableId[]): StableId[] => ids.filter(({ kind }) => kind !== "externalId");

/** Only IDs of one kind from one IdP can differ, and one that both have outweighs any that differ. */
export function areApart(some: StableId[], others: StableId[]): boolean {
  const comparable = some.flatMap((one) =>
    others.flatMap((other) => (one.kind === other.kind && one.issuer === other.issuer ? [[one, other] as const] : [])),
  );
  return comparable.length > 0 && !comparable.some(([one, other]) => isSameId(one.value, other.value));
}

/** An `externalId` is compared exactly, and so is a NameID that stands for one. */
export function ignoresCase({ nameId, scim }: Settings): boolean {
  return Boolean(nameId?.ignoreCase || (scim && scim.nameIdMatches !== "externalId"));
}

/** Those that are not hashed. */
export const valuesOf = (ids: StableId[]): string[] => ids.flatMap(({ value, isHash }) => (isHash ? [] : value));

/**
 * What SCIM may know an Entra ID guest by whose NameID is `sam_example.com#EXT#@…`. Anyone who chooses their own name
 * can write that, so these can shut someone out, but must never link them.
 */
export function guestValuesOf(nameId: string): { address?: string; nickname?: string } {
  const [nickname, local, domain] = /^(.+)_([^_]+)#EXT#/i.exec(nameId) ?? [];
  return nickname ? { address: `${local}@${domain}`, nickname } : {};
}
