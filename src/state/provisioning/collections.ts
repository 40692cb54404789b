/** Users and groups as SCIM resources, behind the one interface that reading and searching need. */
import { iso } from "../../base/time.ts";
import { type Complex, GROUP, type ResourceType, USER } from "../../protocol/scim/schema.ts";
import { GROUP_INDEXES, type Reference, type ScimGroup } from "../directory/provisioned/groups.ts";
import { type ScimUser, USER_INDEXES } from "../directory/provisioned/users.ts";
import type { Sync } from "./storage.ts";

/** Resources are known by their numbers here, and loaded one at a time, so a search never holds many. */
export interface Collection {
  type: ResourceType;
  /** The attribute that is kept as rows, and loaded only when it is wanted. */
  list: "groups" | "members";
  indexed: string[];
  count(): number;
  page(offset: number, limit: number): number[];
  find(path: string, value: string, limit: number): number[];
  /** `elements` are the IDs that are wanted in the list. Undefined if the resource has been deleted. */
  load(number: number, elements: string[]): Complex | undefined;
  /** The whole of its list, a slice at a time. */
  slices(number: number): Iterable<Complex[]>;
}

export function users({ storage, issuer, base }: Sync): Collection {
  const { scimUsers, scimGroups } = storage.directory;
  const groupsOf = (user: number): Complex[] => referring(scimGroups.ofUser(user), `${base}/Groups`, "direct");
  return {
    type: USER,
    list: "groups",
    indexed: Object.keys(USER_INDEXES),
    count: () => scimUsers.count(issuer),
    page: (offset, limit) => scimUsers.page(issuer, offset, limit),
    find: (path, value, limit) => scimUsers.find(issuer, path as keyof typeof USER_INDEXES, value, limit),
    load(number, elements) {
      const user = scimUsers.byNumber(number);
      return (
        user && resource(USER, base, user, { ...user.attributes, groups: elements.length > 0 ? groupsOf(number) : [] })
      );
    },
    slices: (number) => [groupsOf(number)],
  };
}

export function groups({ storage, issuer, base }: Sync): Collection {
  const { scimGroups } = storage.directory;
  const asMembers = (found: Reference[]): Complex[] => referring(found, `${base}/Users`, "User");
  const numbers = (found: ScimGroup[]): number[] => found.map(({ number }) => number);
  return {
    type: GROUP,
    list: "members",
    indexed: Object.keys(GROUP_INDEXES),
    count: () => scimGroups.count(issuer),
    page: (offset, limit) => numbers(scimGroups.page(issuer, offset, limit)),
    find: (path, value, limit) => numbers(scimGroups.find(issuer, path as keyof typeof GROUP_INDEXES, value, limit)),
    load(number, elements) {
      const group = scimGroups.byNumber(number);
      if (!group) return undefined;
      // authentik adds nobody to a group whose `members` is absent, so an empty list is sent too.
      const members = elements.length > 0 ? asMembers(scimGroups.members(group, elements)) : [];
      return resource(GROUP, base, group, {
        displayName: group.displayName,
        externalId: group.externalId ?? undefined,
        members,
      });
    },
    *slices(number) {
      for (const slice of scimGroups.memberSlices(number)) yield asMembers(slice);
    },
  };
}

/** RFC 7643 sections 4.1.2 and 4.2. */
function referring(references: Reference[], endpoint: string, type: string): Complex[] {
  return references.map(({ value, display }) => ({ value, $ref: `${endpoint}/${value}`, type, display }));
}

function resource(type: ResourceType, base: string, row: ScimUser | ScimGroup, attributes: Complex): Complex {
  const extensions = type.extensions.map(({ name }) => name).filter((name) => name in attributes);
  return {
    schemas: [type.schema, ...extensions],
    id: row.id,
    ...attributes,
    meta: {
      resourceType: type.name,
      created: iso(row.createdAt),
      lastModified: iso(row.modifiedAt),
      location: `${base}/${type.name}s/${row.id}`,
    },
  };
}
