/** What each method does at each SCIM endpoint (RFC 7644 section 3.2). */
import { DiagnosedError, type Diagnosis, quote } from "../../base/diagnosis.ts";
import { parseJson } from "../../base/json.ts";
import { decodeText } from "../../base/text.ts";
import { ScimError } from "../../protocol/scim/errors.ts";
import { deactivates, patchGroup, patchUser } from "../../protocol/scim/patch.ts";
import { field, readGroup, readUser, type UserAttributes } from "../../protocol/scim/resources.ts";
import { listResponse, resourceTypes, schemas, serviceProviderConfig } from "../../protocol/scim/schema.ts";
import { deleteUser, saveUser } from "../directory/provision.ts";
import type { ScimGroup } from "../directory/scim-groups.ts";
import type { ScimUser } from "../directory/scim-users.ts";
import { type Collection, groups, numberOf, projectionIn, search, show, users } from "./read.ts";
import type { ScimReply, ScimRequest, Sync, Written } from "./request.ts";
import { deleteGroup, saveGroup } from "./write-group.ts";

type Handler = () => Promise<ScimReply>;

/** The handlers at a request's path, by method. */
export function endpointAt(sync: Sync, request: ScimRequest): Map<string, Handler> {
  const [, endpoint = "", id] = /^\/+([^/]+)(?:\/([^/]+))?\/*$/.exec(request.path) ?? [];
  const query = Object.fromEntries(new URLSearchParams(request.query));
  const only = (method: string, read: () => object | Promise<string | undefined>): Map<string, Handler> =>
    new Map([[method, async () => json(await read())]]);
  switch (endpoint.toLowerCase()) {
    case "users":
    case "groups": {
      const collection = (endpoint.length === "users".length ? users : groups)(sync);
      if (id === ".search") return only("POST", () => search(collection, readJson(request.body)));
      const change = (): Promise<ScimReply> => write(sync, collection, id, request, query);
      const read = (): Promise<string | undefined> =>
        id ? show(collection, numberOf(collection, id), projectionIn(collection, query)) : search(collection, query);
      const methods = id ? ["PUT", "PATCH", "DELETE"] : ["POST"];
      return new Map([...only("GET", read), ...methods.map((method) => [method, change] as const)]);
    }
    case "serviceproviderconfig":
      if (id) break;
      return only("GET", () => serviceProviderConfig(sync.base));
    case "resourcetypes":
      return only("GET", () => discover(resourceTypes(sync.base), id, query));
    case "schemas":
      return only("GET", () => discover(schemas(sync.base), id, query));
    case "bulk":
    case "me":
    case ".search":
      throw new ScimError("unsupported", `/${endpoint} is not supported.`, "Use /Users and /Groups.");
  }
  const fix = `Give the IdP ${sync.base} as its SCIM URL, with nothing after it.`;
  throw new ScimError("notFound", `There is no SCIM endpoint at ${quote(request.path || "/")}.`, fix);
}

function discover(all: { id: string }[], id: string | undefined, query: object): object {
  // RFC 7644 section 4: a client must not be left to think that its filter held.
  if (field(query, "filter")) throw new ScimError("forbidden", "This list cannot be filtered.", "Ask for all of it.");
  const found = id ? all.find((one) => one.id === id.replace(/%3A/gi, ":")) : listResponse(all);
  if (!found)
    throw new ScimError("notFound", `Nothing here has the id ${quote(id ?? null)}.`, "Ask for the whole list.");
  return found;
}

/** Nothing waits before the transaction, so the token and the settings that `sync` was made from still hold in it. */
async function write(
  sync: Sync,
  collection: Collection,
  id: string | undefined,
  { method, path, body }: ScimRequest,
  query: object,
): Promise<ScimReply> {
  const existing = id === undefined ? undefined : numberOf(collection, id);
  const projection = projectionIn(collection, query);
  const message = method === "DELETE" ? undefined : readJson(body);
  const isUser = collection.list === "groups";
  const { master, scimLog } = sync.storage;
  // A group's PATCH is answered with the group only when attributes are asked for (RFC 7644 section 3.5.2).
  const silent = method === "DELETE" || (method === "PATCH" && !isUser && !projection.only);
  const status = silent ? 204 : method === "POST" ? 201 : 200;
  const { number, objects } = sync.storage.matching(() => {
    const written = (isUser ? writeUser : writeGroup)(sync, method, existing, message);
    const { skipped } = written;
    if (skipped) scimLog.addError({ at: Date.now(), request: `${method} ${path}`, status, ...skipped });
    return written;
  });
  const made = method === "POST" && collection.load(number, []);
  const headers = made ? { Location: `${sync.base}/${collection.type.name}s/${made.id}` } : undefined;
  await master.store.retrySoon();
  const shown = silent ? { body: null } : json(await show(collection, number, projection));
  return { ...shown, status, headers, objects };
}

function writeUser({ storage, actor }: Sync, method: string, number: number | undefined, message: unknown): Written {
  const settling = storage.settling(actor);
  const { objects } = settling.effects;
  const before = number === undefined ? undefined : (storage.directory.scimUsers.byNumber(number) as ScimUser);
  if (before && method === "DELETE") {
    deleteUser(settling, before);
    return { number: before.number, objects };
  }
  const { attributes, skipped } = readWrite(before?.attributes, method, message);
  const user = saveUser(settling, before, attributes);
  return { number: user.number, objects: user === before ? null : objects, skipped };
}

/** A removal never fails. If the rest of its request cannot be read, it alone is applied. */
function readWrite(
  was: UserAttributes | undefined,
  method: string,
  message: unknown,
): { attributes: UserAttributes; skipped?: Diagnosis } {
  try {
    return { attributes: was && method === "PATCH" ? patchUser(was, message) : readUser(message) };
  } catch (error) {
    if (!(error instanceof ScimError) || !was || !deactivates(method, message)) throw error;
    const problem = `The user was deactivated, but the rest of the request was left out. ${error.diagnosis.problem}`;
    return { attributes: { ...was, active: false }, skipped: { ...error.diagnosis, problem } };
  }
}

function writeGroup(sync: Sync, method: string, number: number | undefined, message: unknown): Written {
  const group = number === undefined ? undefined : (sync.storage.directory.scimGroups.byNumber(number) as ScimGroup);
  if (group && method === "DELETE") return deleteGroup(sync, group);
  const { attributes, members } =
    group && method === "PATCH"
      ? patchGroup({ displayName: group.displayName, externalId: group.externalId ?? undefined }, message)
      : readGroup(message);
  return saveGroup(sync, group, attributes, members);
}

/** Text is JSON already. */
function json(value: object | string | undefined): ScimReply {
  if (value === undefined) throw new ScimError("notFound", "It has just been deleted.", "Ask for it again.");
  return { status: 200, body: typeof value === "string" ? value : JSON.stringify(value) };
}

function readJson(body: Uint8Array): unknown {
  try {
    return parseJson(decodeText(body));
  } catch (error) {
    if (error instanceof DiagnosedError && error.code === "invalid_request") {
      throw new ScimError("invalidValue", error.diagnosis.problem, error.diagnosis.fix);
    }
    // The parser's own message quotes the body, which may hold a password.
    throw new ScimError("invalidSyntax", "The request's body is not JSON in UTF-8.", "Send it as that.");
  }
}
