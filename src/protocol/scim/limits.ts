/** Every bound on what a SCIM client may send or ask for. docs/scim-reference.md states each. */
export const LIMITS = {
  /** Bytes in a request's body. A group's may name all its members. */
  userBody: 256 * 1024,
  groupBody: 8 * 1024 * 1024,
  /** Characters in a user's JSON, as it is stored. */
  user: 32 * 1024,
  /** Characters in `userName`, `externalId` and a group's `displayName`. */
  identifier: 512,
  /** Characters in any other string. */
  text: 8192,
  /** Values in one of a user's multi-valued attributes. */
  values: 100,
  userOperations: 1000,
  /** authentik sends one operation for each member. */
  groupOperations: 100_000,
  /** Characters in a filter, a path or a list of attributes. */
  filter: 4096,
  filterDepth: 16,
  /** Rows that one filter may read. */
  scan: 10_000,
  /** Resources in a page, and the characters of JSON after which it takes no more. */
  page: 1000,
  pageSize: 4 * 1024 * 1024,
};
